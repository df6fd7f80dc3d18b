"""`refinable check`: find what is wrong with the inputs before a cluster does."""

from collections.abc import Sequence
from typing import Any

from refinable.config import Config, load_config
from refinable.errors import RefinableError
from refinable.events.selection import make_processor
from refinable.inputs import check_sample
from refinable.stages.events.plan import polynomial
from refinable.usercode import load_object
from refinable.variations.calibration import make_shift
from refinable.variations.corrections import Correction


def check(configfiles: Sequence[str]) -> None:
    config = load_config(configfiles)
    requires = getattr(
        make_processor(config.processor["class"], config.processor["options"]), "requires", ()
    )
    for group in config.groups.values():
        if group.kind == "calibration":
            make_shift(dict.fromkeys(group.parameters, 1.0), **group.source)
        elif "function" in group.source:
            load_object(group.source["function"])
        elif "correction" in group.source:
            options = group.source["options"]
            keys = (
                {"electron": "electron", "muon": "muon"}
                if group.kind == "lepton_sf"
                else {"name": None}
            )
            for key, default in keys.items():
                Correction(group.source["correction"], options.get(key, default), {})
    faults = 0
    for name, sample in config.samples.items():
        try:
            if sample.generate:
                load_object(sample.generate["function"])
                print(f"{name}: to be generated")
                continue
            files = list(sample.files.values())
            events = check_sample(
                files, requires=requires, **_needs(config, name), **sample.reading
            )
            counted = "" if events is None else f", {events} events"
            print(f"{name}: {len(files)} {'files' if files[1:] else 'file'}{counted}")
        except RefinableError as error:
            faults += 1
            print(f"{name}: {error}")
    if faults:
        raise RefinableError(
            f"{faults} of {len(config.samples)} samples cannot be used as they are."
        )
    print("The config is valid, every input opens and every weight is found.")


def _needs(config: Config, name: str) -> dict[str, Any]:
    """The generator weights that the jobs of this sample will ask for."""
    if name not in config.processes:
        return {}
    groups = [g for g in config.groups.values() if g.kind == "weights" and name in g.processes]
    return {
        "weights": [weight for group in groups for weight in group.source.get("weights", [])],
        "scales": [point for g in groups if "weights" not in g.source for point in g.points],
        "smeft": polynomial(config, name).as_dict() if config.processes[name].smeft else None,
    }
