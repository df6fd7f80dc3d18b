"""What Snakemake prints when a job fails. The job itself has named its cause and its log."""

import logging
import re

# From the start of our command to its end. The record holds no line break, and may hold anything.
_COMMAND = re.compile(r"Command '[^\n]*?printf %s [^\n]*' (?=returned non-zero|died with)")


def hide_job_records() -> None:
    """Keep a failed job's command, which holds its whole record, out of Snakemake's messages."""
    logging.getLogger("snakemake.logging").addFilter(_without_command)


def _without_command(record: logging.LogRecord) -> bool:
    if record.levelno >= logging.ERROR:
        if "printf %s " in (getattr(record, "shellcmd", None) or ""):
            record.shellcmd = None
        if isinstance(record.msg, str):
            record.msg = _COMMAND.sub("The job ", record.msg)
    return True
