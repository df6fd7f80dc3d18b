"""What the files of a likelihood must hold. They may be someone else's, so nothing is trusted.

Each function checks one file, and raises ValueError. Keys and arrays that are not named here pass
unchecked, so add each new one.
"""

from collections.abc import Iterable, Mapping, Sequence
from math import prod
from typing import Annotated, Any, Literal, TypeVar

import msgspec
import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from refinable.array_checks import FLOATS, ArrayChecks, expect
from refinable.events.folds import FOLDS
from refinable.learn.stored_checks import check_positivity
from refinable.model.channel import Channel
from refinable.model.format_2_matching import FIRST_TERM
from refinable.model.packed_rows import derived_columns
from refinable.model.regions import MAX_BINS
from refinable.model.response_map import ResponseMap
from refinable.names import RATIO, SMEFT, TILTS

Arrays = dict[str, NDArray[Any]]
Item = TypeVar("Item")

# Far beyond any analysis, but what grows with their squares still fits a computer.
_Few = Annotated[list[Item], Meta(max_length=1000)]
_Many = Annotated[list[Item], Meta(max_length=5000)]
_Name = Annotated[str, Meta(min_length=1, max_length=1000)]
_Number = Annotated[float, Meta(gt=-1e300, lt=1e300)]  # which NaN is not
_Positive = Annotated[float, Meta(gt=0, lt=1e300)]
_Term = Annotated[list[_Name], Meta(min_length=1, max_length=100)]


class _Nuisance(Struct):
    name: _Name
    group: str
    prior: Literal["gaussian", "floating"] = "gaussian"
    correlated_with: dict[str, _Number] = {}
    base_point: _Number | None = None
    centre: _Number | None = None
    width: _Positive | None = None


class _Region(Struct):
    name: _Name
    where: dict[str, tuple[float | None, float | None]] = {}
    bins: dict[str, list[float]] = {}


class _Process(Struct, rename={"events": "yield"}):
    name: _Name
    events: _Positive
    mixing: _Positive
    surrogates: _Many[_Name]
    against: _Few[_Name]
    rates: dict[str, _Number]
    offsets: dict[str, _Number]
    columns: _Many[tuple[_Name, Annotated[list[_Term], Meta(min_length=1)]]]
    signal_strength: _Name | None = None


class _Channel(Struct):
    features: _Many[str]
    regions: _Few[_Region]
    overflow: dict[str, _Number]
    processes: _Few[_Process]
    name: str = ""
    calibrated: bool = False
    simulation_statistics: bool = False


class _Model(Struct):
    pois: _Few[_Name]
    nuisances: _Many[_Nuisance]
    injected: dict[str, _Number]
    observed: bool
    channels: _Few[_Channel]
    bounds: dict[str, tuple[_Number | None, _Number | None]] = {}
    external: Annotated[int, Meta(ge=0, le=1000)] = 0


class _HeavyEvent(Struct):
    name: str
    row: Annotated[int, Meta(ge=0)]
    terms: list[_Number]


class _Statistics(Struct):
    shapes: Annotated[int, Meta(ge=0, le=5000)]
    mean_weights: dict[str, _Number]
    heavy_events: list[_HeavyEvent]
    terms: _Many[Annotated[list[_Name], Meta(max_length=2)]] | None = None
    strengths: _Many[str] = []
    loose_terms: _Many[_Term] = []
    bin_weights: int = 0


def check_model(content: Mapping[str, Any]) -> None:
    """Check model.json."""
    model = msgspec.convert(content, _Model)
    parameters = _distinct([*model.pois, *(each.name for each in model.nuisances)], "parameters")
    expect(model.channels or model.external, "it has no channel")
    _expect_among(model.injected, parameters, "parameter")
    _expect_among(model.bounds, set(model.pois), "POI")
    for channel in model.channels:
        _distinct(channel.features, "features")
        cells = (prod(len(edges) - 1 for edges in each.bins.values()) for each in channel.regions)
        expect(sum(map(abs, cells)) <= 10 * MAX_BINS, "a channel has too many bins")
        processes = _distinct([process.name for process in channel.processes], "processes")
        expect(processes, "a channel has no process")
        is_binned = channel.regions and all(region.bins for region in channel.regions)
        for process in channel.processes:
            if not is_binned:
                needed = [name for name, _ in process.columns if name != TILTS]
                needed += [RATIO] * bool(process.against)
                _expect_among(needed, set(process.surrogates), f"surrogate of {process.name}")
            _expect_among(process.against, processes, "process")
            _expect_among(process.rates, parameters, "parameter")
            _check_columns(process, set(model.pois), parameters)


def _check_columns(process: _Process, pois: set[str], parameters: set[str]) -> None:
    groups = [name for name, _ in process.columns]
    _distinct(groups, f"columns of {process.name}")
    # The kernels take the columns up to the SMEFT terms for a polynomial of second degree.
    expect(SMEFT not in groups[1:], f"the SMEFT terms of {process.name} do not come first")
    for name, terms in process.columns:
        expect(name != SMEFT or max(map(len, terms)) <= 2, "a SMEFT term is beyond second degree")
        if name != TILTS:
            _expect_among([factor for term in terms for factor in term], parameters, "parameter")
    _expect_among(filter(None, [process.signal_strength]), pois, "POI")


def check_rows(channel: Channel) -> None:
    """Check rows.npz."""
    checks = ArrayChecks(vars(channel))
    checks.finite("expected", FLOATS, "rows")
    expect(channel.unbinned_rows >= 0, "it has fewer rows than bins")
    noise = channel.statistics.columns if channel.statistics else 0
    checks.finite("columns", FLOATS, channel.width + noise, "rows")
    checks.finite("generator", FLOATS, len(channel.smeft_terms), "rows")


def check_packed_rows(arrays: Arrays, channel: Channel) -> None:
    """Check rows.npz, if it is as `packed_rows` has it."""
    noise = channel.statistics.columns if channel.statistics else 0
    sizes = {"bins": len(channel.partition.labels), "terms": len(channel.smeft_terms)}
    checks = ArrayChecks(arrays, events=channel.unbinned_rows, **sizes)
    expect(isinstance(channel.matching, ResponseMap), "it has no map to evaluate its rows with")
    checks.shaped("features", FLOATS, "events", len(channel.partition.features))
    checks.shaped("ids", np.uint64, "events")
    checks.shaped("bin_columns", FLOATS, channel.width + noise, "bins")
    checks.shaped("other_columns", FLOATS, int(np.sum(~derived_columns(channel))), "events")
    checks.shaped("generator_steps", np.int8, "terms", "events")
    checks.shaped("by_term", FLOATS, "terms")
    checks.shaped("by_row", FLOATS, "events")
    checks.shaped("bin_generator", FLOATS, "terms", "bins")


def check_observed(arrays: Arrays, channel: Channel) -> None:
    """Check observed.npz."""
    checks = ArrayChecks(arrays)
    checks.finite("weights", FLOATS, "events")
    checks.finite("columns", FLOATS, len(channel.columns), "events")
    checks.finite("counts", FLOATS, len(channel.partition.labels))


def check_statistics(description: Mapping[str, Any], arrays: Arrays, channel: Channel) -> None:
    """Check statistics.npz."""
    stored = msgspec.convert(description, _Statistics)
    terms = len(channel.poi_terms if stored.terms is None else stored.terms)
    checks = ArrayChecks(arrays, shapes=stored.shapes)
    expect(stored.bin_weights in (0, len(channel.processes)), "its bins have other processes")
    expect(len(stored.strengths) in (0, stored.shapes), "its shapes are not all listed")
    _expect_among(
        stored.strengths, {"", *(p.signal_strength or "" for p in channel.processes)}, "signal"
    )
    tilts = [term for own in channel.terms.values() for term in own.get(TILTS, [])]
    expect(set(tilts) <= {(str(k),) for k in range(stored.shapes)}, "a tilt is none of its shapes")
    names = {
        name for own in channel.terms.values() for each in own.values() for t in each for name in t
    }
    names.update(*(process.rates for process in channel.processes))
    used = [name for term in (*(stored.terms or ()), *stored.loose_terms) for name in term]
    _expect_among(used, names, "parameter")
    if "loose" in arrays:
        checks.finite("loose", np.float64, 2, "shapes", len(stored.loose_terms))
    checks.finite("plain_bins", FLOATS, channel.width, len(channel.partition.labels))
    if not any(name.startswith("shared/") for name in arrays):
        checks.sizes |= {"own terms": terms, "shared forms": 0}
    for name in arrays:
        if name.startswith("constant/") or name == "skews":
            checks.finite(name, np.float64, "shapes")
        elif name.startswith("smeft/"):
            checks.finite(name, np.float64, "shapes", "own terms", "own terms")
        elif name.startswith("shared/"):
            checks.finite(name, np.float64, "shared forms", "shared terms", "shared terms")
        elif name == "means":
            checks.finite(name, np.float64, "shapes", "mean terms", terms)
    if "shares" in arrays or checks.sizes["shared forms"]:
        checks.finite("shares", np.float64, "shapes", "shared forms")
    counts = (checks.sizes.get(f"{kind} terms", 0) for kind in ("own", "shared", "mean"))
    expect(max(counts) <= terms, "a form has more terms than are listed")
    _expect_among(channel.yields, set(stored.mean_weights), "process with a mean weight")
    for event in stored.heavy_events:
        fits = event.row < len(channel.expected) and len(event.terms) == len(channel.smeft_terms)
        expect(fits, "a heavy event is not of this channel")


def check_matching(arrays: Arrays, channel: Channel) -> None:
    """Check calibration.npz of format version 2."""
    checks = ArrayChecks(arrays, width=channel.width, processes=len(channel.processes))
    directions = _check_scores(checks, "directions.")
    shapes = len(checks.finite("noise_shapes", FLOATS, "shapes", directions))
    expect(not channel.statistics or shapes <= channel.statistics.shapes, "it has too many shapes")
    _check_preparation(checks, "preparation.")
    for prefix in _numbered(arrays, "remixes"):
        terms = len(checks.finite(f"{prefix}own", FLOATS, f"{prefix}terms", f"{prefix}factors"))
        checks.shaped(f"{prefix}own", FLOATS, terms, 1 + terms)
        checks.finite(f"{prefix}shared", FLOATS, terms, FIRST_TERM + terms + directions)
        checks.finite(f"{prefix}floor", FLOATS)
        checks.indices(f"{prefix}fraction", "width")
        checks.indices(f"{prefix}first", channel.width - terms + 1)
    _check_polynomials(checks, arrays, channel)


def check_response_map(arrays: Arrays, channel: Channel) -> None:
    """Check calibration.npz."""
    checks = ArrayChecks(arrays, width=channel.width, processes=len(channel.processes))
    checks.indices("fractions", "width", "processes")
    checks.finite("scales", FLOATS, "processes")
    rungs = _check_weighing(checks, arrays, "weighing.")
    inputs = 1 + len(checks.indices("directions.columns", "width", "scores")) + rungs
    checks.indices("directions.fractions", "width", "scores")
    found = checks.finite("directions.matrices", FLOATS, "folds", "directions", inputs)
    expect(len(found) in (1, FOLDS), "it has other folds than the events")
    for name in ("mixes", "shapes"):
        for prefix in {f"{name}.{key.split('.')[1]}." for key in arrays if key.startswith(name)}:
            checks.indices(f"{prefix}dictionary.fractions", "width", f"{prefix}processes")
            expect(checks.finite(f"{prefix}dictionary.floor", FLOATS) > 0, "a floor is 0")
            if name == "mixes":
                terms = len(checks.indices(f"{prefix}columns", "width", f"{prefix}terms"))
                checks.finite(f"{prefix}scales", FLOATS, terms)
                checks.finite(f"{prefix}matrices", FLOATS, "folds", terms, 1 + found.shape[1])
            else:
                own = checks.finite(
                    f"{prefix}matrix", FLOATS, f"{prefix}shapes", 1 + found.shape[1]
                )
                if channel.statistics:
                    checks.indices(f"{prefix}first", channel.statistics.shapes - len(own) + 1)
    _check_polynomials(checks, arrays, channel)


def _check_weighing(checks: ArrayChecks, arrays: Arrays, prefix: str) -> int:
    """Return the number of rungs."""
    signals = len(checks.finite(f"{prefix}ladder.signals", FLOATS, "signals", "processes"))
    checks.indices(f"{prefix}ladder.fractions", "width", "processes")
    expect(_check_scores(checks, f"{prefix}ladder.growth.") == 1, "its growth is not one function")
    expect(
        not np.isnan(checks.shaped(f"{prefix}ladder.bounds", FLOATS, 2, signals)).any(),
        "a bound is NaN",
    )
    climbs = checks.indices(f"{prefix}ladder.climbs", signals, "rungs")
    checks.finite(f"{prefix}ladder.knots", FLOATS, "rungs")
    features = 1 + signals + len(climbs) + _check_scores(checks, f"{prefix}axes.")
    checks.finite(f"{prefix}mean_weights", FLOATS, "processes")
    checks.indices(f"{prefix}tilt_columns", "width", "processes", "tilted", "hidden")
    if arrays[f"{prefix}tilts"].size:
        checks.finite(f"{prefix}tilts", FLOATS, "processes", features)
        checks.finite(f"{prefix}tilt_noise", FLOATS, "tilted", "hidden", features)
    if arrays[f"{prefix}log_weights"].size:
        checks.finite(f"{prefix}weight_knots", FLOATS, features, "knots")
        checks.finite(f"{prefix}log_weights", FLOATS, features, "knots")
    return len(climbs)


def _check_polynomials(checks: ArrayChecks, arrays: Arrays, channel: Channel) -> None:
    for prefix in _numbered(arrays, "polynomials"):
        terms = len(checks.finite(f"{prefix}projection", FLOATS, *[f"{prefix}terms"] * 2))
        checks.indices(f"{prefix}first", channel.width - terms + 1)
        if arrays[f"{prefix}units"].size:
            check_positivity(checks, prefix, terms)


def _check_scores(checks: ArrayChecks, prefix: str) -> int:
    """Return the number of combinations."""
    count = len(checks.indices(f"{prefix}columns", "width", f"{prefix}scores"))
    checks.indices(f"{prefix}fractions", "width", count)
    return len(checks.finite(f"{prefix}matrix", FLOATS, f"{prefix}combinations", 1 + count))


def _check_preparation(checks: ArrayChecks, prefix: str) -> None:
    axes = _check_scores(checks, f"{prefix}axes.")
    checks.indices(f"{prefix}fractions", "width", "processes")
    checks.finite(f"{prefix}tilts", FLOATS, "processes", 1 + axes)
    checks.finite(f"{prefix}mean_weights", FLOATS, "processes")
    checks.finite(f"{prefix}knots", FLOATS, axes, "knots")
    checks.finite(f"{prefix}log_weights", FLOATS, axes, "knots")


def check_surrogate_fits(surrogate: Any, process: str, name: str, channel: Channel) -> None:
    """Check that a surrogate takes the channel's features, and gives the columns of ``name``."""
    features = channel.partition.features
    takes = surrogate.feature_count == len(features) and surrogate.features in (None, features)
    expect(takes, "it takes other features than its channel has")
    if name == RATIO:
        expect(len(surrogate.terms) == 1, "it is no ratio")
    elif name in channel.terms[process]:
        listed = channel.terms[process][name]  # which may end with the squares that the merge adds
        fits = surrogate.terms == listed[: len(listed) if name == SMEFT else len(surrogate.terms)]
        expect(fits, "it gives other terms than listed")


def _numbered(arrays: Arrays, name: str) -> set[str]:
    return {key[: key.rindex(".") + 1] for key in arrays if key.startswith(f"{name}.")}


def _distinct(names: Sequence[str], what: str) -> set[str]:
    expect(len(set(names)) == len(names), f"two {what} have one name")
    return set(names)


def _expect_among(names: Iterable[str], known: set[str], what: str) -> None:
    for name in names:
        expect(name in known, f"`{name}` is no {what}")
