"""What the HTCondor plugin has to be told, with and without a shared file system."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from refinable.config import Config
from refinable.stages.job import leaves
from refinable.storage import is_url
from refinable.usercode import code_files

NEEDS = {
    "htcondor_request_mem_mb": ("mem_mb", 1),
    "htcondor_request_disk_mb": ("disk_mb", 1),
    "allowed_execute_duration": ("runtime", 60),
    "classad_MaxRuntime": ("runtime", 60),
}
"""The plugin's names for our needs, and the factor to its units."""
DURATIONS = [name for name, (need, _) in NEEDS.items() if need == "runtime"]

# Snakemake retries a held job as a new one, so the held one must never run again. The plugin puts
# quotes around any text, and the two comparisons use them up.
REMOVING_HELD_JOBS = {
    "htcondor_submit_periodic_remove": '" == "" && JobStatus == 5 && "" == "',
    "classad_JobMaxVacateTime": 1,  # Snakemake answers a polite signal by finishing the job
}
FOR_TRANSFERS = {"classad_TransferExecutable": 0, "htcondor_submit_want_io_proxy": 1}
INPUTS, OUTPUTS = "htcondor_transfer_input_files", "htcondor_transfer_output_files"


def analysts_files(config: Config) -> list[str]:
    """Return the code, corrections and other files of the analysis folder that the config names."""
    names = set(_named(config))
    code = (name for name in names if name.rpartition(":")[0].endswith(".py"))
    here = Path.cwd().resolve()
    imported = (file for reference in code for file in code_files(reference))
    names |= {str(file.relative_to(here)) for file in imported if file.is_relative_to(here)}
    return sorted(filter(travels, names))


def travels(name: str) -> bool:
    """Return whether this is a file in the analysis folder. Workers must see any other one."""
    try:
        path = Path(name)
        return not (is_url(name) or path.is_absolute() or ".." in path.parts) and path.is_file()
    except (OSError, ValueError):  # any text may be tried here
        return False


def _named(config: Config) -> Iterator[str]:
    settings: list[Any] = [config.processor, config.ratio_learner, config.two_sample_learner]
    settings += [config.compared_learners, [process.smeft for process in config.processes.values()]]
    settings += [[group.source, group.model] for group in config.groups.values()]
    for sample in config.samples.values():
        settings += [part.generate for part in (sample, *sample.parts.values())]
    yield from (value for value in leaves(settings) if isinstance(value, str))
    for channel in config.channels.values():
        yield from _named(channel)
