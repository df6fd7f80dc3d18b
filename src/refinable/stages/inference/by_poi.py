"""What is found for each POI by itself, so that with many of them several jobs can share it."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

from refinable.errors import RefinableWarning
from refinable.inference.interval_table import interval_entries
from refinable.inference.limits import limits_by_poi
from refinable.inference.thresholds import convention_for
from refinable.model import Likelihood
from refinable.storage import read_json

Part = dict[str, Any]
"""Of a result's content. Each value is a list or a mapping, with entries for some POIs."""
KIND = "poi_batch"


def interval_part(likelihood: Likelihood, convention: str, pois: Sequence[str]) -> Part:
    """Return some POIs' entries in intervals.json."""
    found = {"intervals": interval_entries(likelihood, convention, toys=True, pois=pois)}
    if likelihood.simulation_statistics:
        plain = likelihood.without_simulation_statistics()
        with warnings.catch_warnings(action="ignore", category=RefinableWarning):  # not quoted
            found["without_simulation_statistics"] = interval_entries(plain, convention, pois=pois)
    return found


def limit_part(likelihood: Likelihood, convention: str, pois: Sequence[str]) -> Part:
    """Return some POIs' entries in limits.json. ``convention`` is that of the config."""
    found = limits_by_poi(likelihood, used := convention_for(likelihood.data, convention), pois)
    if used != convention:  # closure injects at these, blind or not
        with warnings.catch_warnings(action="ignore", category=RefinableWarning):  # not quoted
            found["blind"] = interval_entries(likelihood.with_data(), convention, pois=pois)
    return found


def joined(paths: Iterable[str], result: str) -> Part:
    """Return the batches' parts of one ``result``, in the order that one job would give."""
    whole: Part = {}
    for path in paths:
        for key, own in read_json(path, KIND)[result].items():
            whole[key] = (
                whole.get(key, {}) | own if isinstance(own, dict) else whole.get(key, []) + own
            )
    for entries in (own for own in whole.values() if isinstance(own, list)):
        entries.sort(key=lambda entry: entry.get("other_pois") == "profiled")
    return whole
