import asyncio
import logging
from types import SimpleNamespace

import pytest

from refinable.execution import snakemake_hooks as hooks

EARLIER_RUN = "000 (018.000.000) 2026-01-01 07:44:53 Job submitted from host: <127.0.0.1:1>\n...\n"


@pytest.mark.needs("snakemake_executor_plugin_htcondor")
def test_an_executor_that_is_not_yet_set_up_can_be_polled(tmp_path, monkeypatch):
    from snakemake_executor_plugin_htcondor import Executor

    (tmp_path / "snakemake-rules.log").write_text(EARLIER_RUN)
    executor = object.__new__(Executor)
    executor.jobDir, executor.logger = str(tmp_path), logging.getLogger("executor")
    executor.workflow = SimpleNamespace(executor_settings=SimpleNamespace(jobdir=str(tmp_path)))

    async def still_active():
        return [job async for job in executor.check_active_jobs([])]

    monkeypatch.setattr(Executor, "check_active_jobs", Executor.check_active_jobs)
    hooks.poll_htcondor_only_for_jobs.__wrapped__()
    assert asyncio.run(still_active()) == []
