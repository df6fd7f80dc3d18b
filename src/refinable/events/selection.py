"""Run the analyst's processor over the skims of a sample."""

import inspect
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import awkward as ak
import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableError
from refinable.events.event_sets import EVENT_SET_KIND, CutStep, Origin, feature_column
from refinable.inputs.contents import Contents
from refinable.inputs.messages import listing
from refinable.inputs.parquet import write_table
from refinable.inputs.skims import open_skim, open_skims
from refinable.inputs.smeft_fit import SmeftFit
from refinable.storage import PathLike
from refinable.usercode import analysts_frame, load_object

_FIRST_STEP = "stored"


def make_processor(reference: str, options: Mapping[str, Any]) -> Any:
    """Return an instance of the class that ``reference`` names, made with ``options``."""
    processor = load_object(reference)
    if not callable(processor):
        raise RefinableError(f"{reference} is not a class. Correct `processor`.")
    try:
        inspect.signature(processor).bind(**options)
    except TypeError as error:
        raise RefinableError(
            f"processor_options do not fit {reference}: {error}. "
            f"It takes: {', '.join(inspect.signature(processor).parameters) or 'no options'}."
        ) from None
    instance = processor(**options)
    if not callable(getattr(instance, "process", None)):
        raise RefinableError(f"{reference} has no method `process(self, events)`. Add one.")
    return instance


def derive(
    skims: Sequence[PathLike],
    target: PathLike,
    processor: Any,
    *,
    shift: Callable[[ak.Array], ak.Array] | None = None,
    smeft: Mapping[str, Any] | None = None,
) -> None:
    """Write the event set of ``processor``, after ``shift`` has changed the events.

    ``smeft`` holds the keywords of `smeft_coefficients`. If it says that the sample was simulated
    away from the SM, every weight of the set and of its cut flow is the weight at the SM.
    """
    sample = open_skims(skims)
    if not sample:
        raise RefinableError("None of the files has events. Add files, or remove the process.")
    reweighting = smeft if smeft and not smeft.get("simulated_at_sm", True) else None
    declared = [requirements(code) for code in (processor, shift) if code is not None]
    needed = [name for names in declared for name in names or ()]
    for skim in sample:
        skim.contents.require(needed)
    objects = None if None in declared else needed
    names: tuple[list[str], list[str]] | None = None
    counts: Any = 0
    sums: Any = 0.0
    origins = []
    with write_table(target, EVENT_SET_KIND) as table:
        for skim in sample:
            fit = SmeftFit(skim.contents, **reweighting) if reweighting else None
            selected = 0
            for block in skim.blocks(objects=objects, weights=fit.weights if fit else ()):
                weight = fit.standard_model(block.weights(fit.weights)) if fit else block.nominal
                with naming_missing_fields(skim.contents):
                    events = _shifted(block.events(), shift)
                    steps, masks, features = _process(processor, events)
                names = names or (steps, list(features))
                if steps != names[0] or set(features) != set(names[1]):
                    raise RefinableError(
                        "The processor returned other cuts or features for a chunk of "
                        f"{skim.contents.source} than for the first. Return the same ones always."
                    )
                counts = counts + masks.sum(axis=1)
                sums = sums + np.array([weight[mask].sum() for mask in masks])
                rows = np.flatnonzero(masks[-1])
                selected += len(rows)
                table.write(
                    {
                        "event_id": block.ids[rows],
                        "weight": weight[rows],
                        "entry": block.start + rows,
                    }
                    | {feature_column(name): features[name] for name in names[1]}
                )
            origins.append(Origin(skim.key, skim.digest, selected))
        assert names
        cutflow = list(zip(names[0], counts.tolist(), sums.tolist(), strict=True))
        table.metadata = {"features": names[1], "cutflow": cutflow, "origins": origins}
        if stated := sample[0].cross_section:
            table.metadata["cross_section"] = stated
        if (generated := _weight_before_skims(skims, is_reweighted=bool(reweighting))) is not None:
            table.metadata |= {"generated": generated, "format_version": 2}


def _weight_before_skims(paths: Sequence[PathLike], is_reweighted: bool) -> float | None:
    # A file that its skim left empty still counts.
    skims = list(map(open_skim, paths))
    counted = [skim.generated for skim in skims if skim.generated is not None]
    if not counted:
        return None
    # The pieces of a file that was split may each repeat its whole count.
    if is_reweighted or len(set(counted)) < len(counted):
        return np.nan
    return sum(skim.sum_of_weights if skim.generated is None else skim.generated for skim in skims)


def require_selected(name: str, cutflow: Sequence[CutStep]) -> None:
    """Raise an error that names the cut, if the cut flow of the sample ``name`` ends at 0."""
    for before, step in pairwise(cutflow):
        if not step.events:
            flow = ", ".join(f"{each.step}: {each.events}" for each in cutflow)
            raise RefinableError(
                f"no event of {name} passes the cut `{step.step}`, which {before.events} reach "
                f"({flow}). Loosen that cut, add files, or remove the sample."
            )


@contextmanager
def naming_missing_fields(contents: Contents) -> Iterator[None]:
    """Turn a missing field or method in the block into an error that names the line and file."""
    try:
        yield
    except (ak.errors.FieldNotFoundError, AttributeError) as error:
        if "no field" not in str(error):
            raise
        frame = analysts_frame(error)
        place = f"{frame.filename}, line {frame.lineno}: " if frame else ""
        asked = re.search(r"no field named '(\w+)'", str(error))
        if asked and frame and re.search(rf"\.{asked[1]}\s*\(", frame.line or ""):
            raise RefinableError(
                f"{place}these objects have no method `{asked[1]}`. They have the methods of the "
                "`vector` library, such as `deltaR` and `deltaphi`, and not those of coffea."
            ) from error
        present = [f"{name} ({', '.join(keys)})" for name, keys in contents.collections.items()]
        fix = "Add it under `collections`, and to `requires` if the code has that attribute."
        if contents.format == "nanoaod" and "btag" in str(error):
            fix = (
                "Choose a tagger and its working points, as in "
                "`collections: {Jet: {tagger: btagDeepFlavB, working_points: [0.2783]}}`."
            )
        elif contents.format == "table":
            fix = "Correct the name, or add it to `requires` if the code has that attribute."
        raise RefinableError(
            f"{place}{contents.source}: {str(error).splitlines()[0]}. "
            f"The file gives {listing(present or contents.columns)}. {fix}"
        ) from error


def per_event(values: Any, what: str, lengths: Sequence[int], missing: Any) -> NDArray[Any]:
    """Return ``values`` from the analyst's code as a flat array, with ``missing`` for None."""
    if isinstance(values, ak.Array) and values.ndim == 1:
        values = ak.to_numpy(values)
    if np.ma.isMaskedArray(values):
        is_flag = isinstance(missing, bool)
        values = np.ma.filled(values if is_flag else values.astype(np.float64), missing)
    if not isinstance(values, ak.Array):
        values = np.asarray(values)
        if values.ndim == 1 and len(values) in lengths and values.dtype.kind in "biuf":
            return values
    found = values.type if isinstance(values, ak.Array) else f"{values.shape} of {values.dtype}"
    expected = " or ".join(map(str, dict.fromkeys(lengths)))
    raise RefinableError(f"{what} must be one number per event ({expected} here), not {found}.")


def requirements(code: Any) -> list[str] | None:
    """Return the collections or columns that a processor or function declares, or None."""
    names = getattr(code, "requires", None)
    return None if names is None else [names] if isinstance(names, str) else list(names)


def _shifted(events: ak.Array, shift: Callable[[ak.Array], ak.Array] | None) -> ak.Array:
    if shift is None:
        return events
    shifted = shift(events)
    if not isinstance(shifted, ak.Array) or len(shifted) != len(events):
        raise RefinableError("A calibration function must return the events, all of them.")
    return shifted


def _process(
    processor: Any, events: ak.Array
) -> tuple[list[str], NDArray[np.bool_], dict[str, NDArray[np.float32]]]:
    """The steps, the events that are left after each, and the features of those that pass all."""
    result = processor.process(events)
    if (
        not isinstance(result, Mapping)
        or set(result) - {"cuts", "features"}
        or not all(isinstance(part, Mapping) for part in result.values())
        or not result.get("features")
    ):
        raise RefinableError(
            f"{type(processor).__name__}.process must return "
            '{"cuts": {name: mask}, "features": {name: values}}, with at least one feature.'
        )
    cuts = result.get("cuts", {})
    masks = np.ones((len(cuts) + 1, len(events)), dtype=bool)
    for index, (name, values) in enumerate(cuts.items()):
        mask = per_event(values, f"The cut `{name}`", [len(events)], False)
        if mask.dtype != bool:
            raise RefinableError(f"The cut `{name}` must be true or false, not {mask.dtype}.")
        masks[index + 1] = masks[index] & mask
    passed, features = masks[-1], {}
    lengths = [len(events), int(passed.sum())]
    for name, values in result["features"].items():
        column = per_event(values, f"The feature `{name}`", lengths, np.nan)
        with np.errstate(over="ignore"):
            column = (column[passed] if len(column) == len(events) else column).astype(np.float32)
        if infinite := int(np.isinf(column).sum()):
            raise RefinableError(
                f"The feature `{name}` is infinite in {infinite} selected events of a chunk. "
                "Cut them, or return NaN for a missing value."
            )
        features[str(name)] = column
    return [_FIRST_STEP, *map(str, cuts)], masks, features
