"""What `refinable check` tries on the observed data."""

from pathlib import Path
from textwrap import indent

from refinable.config import Config
from refinable.config.analysis import OBSERVED
from refinable.events.observed_cutflow import visible_cutflows
from refinable.names import NOMINAL
from refinable.report.summary import aligned
from refinable.stages.events.trial import Trial

_EVENTS, _FEWEST_PER_FILE = 100_000, 1000


def try_observed(config: Config, folder: Path) -> None:
    """Select the first events of many files, since duplicates lie in different ones."""
    per_file = max(_EVENTS // len(config.samples[OBSERVED].files), _FEWEST_PER_FILE)
    trial = Trial(config, OBSERVED, _EVENTS, folder, per_file)
    which = "no event" if trial.is_whole else "none of the first events"
    for name, flow in visible_cutflows(trial.select(OBSERVED, NOMINAL).path, which).items():
        heading = ["cut", "events" if trial.is_whole else "first events"]
        rows = [[step.step, str(step.events)] for step in flow]
        print(name, indent(aligned([heading, *rows]), "  "), sep="\n")
    if not trial.is_whole:
        print("  Only the first events were searched for duplicates. The run searches all.")
