"""What `check` and `status` say about the unblinding."""

from pathlib import Path

from refinable.config import Config
from refinable.stages.common.channels import in_each_channel
from refinable.stages.events.blinding import unblinding_record


def announce_unblinding(config: Config) -> None:
    """Say so if the next run would be the first to open all the observed data."""
    records = in_each_channel(config, unblinding_record)
    if due := [name for name, path in records.items() if path and not Path(path).exists()]:
        where = f" of {', '.join(due)}" * bool(config.channels)
        print(
            f"About to unblind: the config has `blind: false`, so the next run opens the observed "
            f"data{where} in all regions, and records when. To stay blind, remove that line."
        )
