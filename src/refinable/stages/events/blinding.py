"""What the plan may open of the observed data."""

from typing import Any

from refinable.config import Config
from refinable.config.analysis import OBSERVED
from refinable.stages.common import paths


def control_regions(config: Config, process: str) -> dict[str, Any]:
    """Return the only regions whose events ``process`` may store, or none if it stores all."""
    data = config.values["data"]
    names = data.get("control_regions", []) if process == OBSERVED and data["blind"] else []
    return {name: config.values["regions"][name] for name in names}


def unblinding_record(config: Config, process: str = OBSERVED) -> str | None:
    """Return the file that must exist before the events of ``process`` are selected, if any."""
    is_open = process == OBSERVED and not config.values["data"]["blind"]
    return paths.UNBLINDED if is_open else None
