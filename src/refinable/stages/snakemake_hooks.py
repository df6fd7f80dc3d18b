"""Where we reach into Snakemake, for want of a public way."""

import logging
import re
from typing import Any

from refinable.stages.progress import Progress

_LOGGER = logging.getLogger("snakemake.logging")
# From the start of our command to its end. The record holds no line break, and may hold anything.
_COMMAND = re.compile(r"Command '[^\n]*?printf %s [^\n]*' (?=returned non-zero|died with)")


def keep_base_rule(workflow: Any) -> None:
    """Have `refinable_job` defined even if a host workflow imports only some of its heirs."""
    modifier = workflow.modifier
    if modifier.rule_whitelist is not None:
        modifier.rule_whitelist = {*modifier.rule_whitelist, "refinable_job"}
        # After `use rule a from ... as b` every rule is called b, and the heir replaces the base.
        modifier.allow_rule_overwrite = True


def show_progress(workflow: Any) -> None:
    """On a terminal, show progress by stage. The listings of jobs still go to Snakemake's log."""
    asked = workflow.output_settings
    if asked.dryrun or asked.verbose or asked.printshellcmds or asked.quiet:
        return

    def rules_to_run() -> dict[int, str]:
        return {job.jobid: job.name for job in workflow.dag.needrun_jobs()}

    for handler in _LOGGER.handlers:
        if handler.name == "DefaultStreamHandler" and handler.stream.isatty():  # type: ignore[attr-defined]
            handler.addFilter(Progress(handler.stream, rules_to_run))  # type: ignore[attr-defined]


def hide_job_records() -> None:
    """Keep a failed job's command, which holds its whole record, out of Snakemake's messages."""
    _LOGGER.addFilter(_without_command)


def _without_command(record: logging.LogRecord) -> bool:
    if record.levelno >= logging.ERROR:
        if "printf %s " in (getattr(record, "shellcmd", None) or ""):
            record.shellcmd = None
        if isinstance(record.msg, str):
            record.msg = _COMMAND.sub("The job ", record.msg)
    return True
