"""In a file of its own, so that it runs beside the other pool's test."""

import pytest


@pytest.mark.needs("snakemake_executor_plugin_htcondor", "htchirp")
def test_workers_need_not_see_the_analysis_folder(on_htcondor, tmp_path):
    on_htcondor("transferred", tmp_path, HIDDEN_FROM_WORKERS=str(tmp_path))
