"""What the HTCondor plugin has to be told, with and without a shared file system."""

from pathlib import Path

from refinable.storage import is_url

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


def travels(name: str) -> bool:
    """Return whether this is a file in the analysis folder. Workers must see any other one."""
    try:
        path = Path(name)
        return not (is_url(name) or path.is_absolute() or ".." in path.parts) and path.is_file()
    except (OSError, ValueError):  # any text may be tried here
        return False
