import pytest


@pytest.mark.needs("snakemake_executor_plugin_htcondor")
def test_a_pool_runs_refines_drops_a_held_job_and_resumes_an_evicted_one(on_htcondor, tmp_path):
    on_htcondor("shared", tmp_path)
