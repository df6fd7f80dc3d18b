"""Run the analyst's processor over the skims of a sample."""

import inspect
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

import awkward as ak
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from refinable.errors import RefinableError
from refinable.events.batches import NO_EVENTS
from refinable.events.event_sets import (
    EVENT_SET_KIND,
    FACTOR_COLUMN,
    OBSERVED_VERSION,
    feature_column,
    object_column,
    varied_column,
)
from refinable.events.generator_share import GeneratorShare, find_generator_share
from refinable.events.input_values import input_columns, telling_fields
from refinable.events.notes import Note, described
from refinable.events.observed_cutflow import OPEN_STEP, without_closed_counts
from refinable.events.outcomes import Outcome, method_of, run_processor
from refinable.events.shifting import Shift, shifted
from refinable.inputs.contents import EVENT_NUMBERS, Contents, refuse_unknown_triggers
from refinable.inputs.messages import listing, warn
from refinable.inputs.parquet import to_records, write_table
from refinable.inputs.skims import Block, Skim, open_skim, open_skims
from refinable.inputs.smeft_fit import PLAUSIBLE_RATIO, SmeftFit
from refinable.storage import PathLike
from refinable.usercode import analysts_frame, load_object

# The cut flow's first row is the sum that normalises, so corrections need a row after it.
_STEP_WITHOUT_CUTS = "corrected"
# Weights that are worth this share of as many equal ones differ little from their signs.
_NEARLY_UNWEIGHTED = 0.9


class Selected(NamedTuple):
    """Some events that passed every cut, and the objects that the processor chose in them."""

    events: ak.Array
    objects: Mapping[str, ak.Array]
    contents: Contents


CentralFactor = Callable[[Selected], NDArray[np.float64]]
Opening = Callable[[Mapping[str, NDArray[np.float32]]], NDArray[np.bool_]]
Role = Literal["simulation", "observed", "estimate", "sideband", "subtracted"]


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
    if not callable(getattr(instance, method_of(instance), None)):
        raise RefinableError(f"{reference} has no method `process(self, events)`. Add one.")
    return instance


def derive(
    skims: Sequence[PathLike],
    target: PathLike,
    processor: Any,
    *,
    shift: Callable[[ak.Array], ak.Array] | None = None,
    smeft: Mapping[str, Any] | None = None,
    calibrations: Sequence[Shift] = (),
    factors: Sequence[CentralFactor] = (),
    metadata: Mapping[str, Any] | None = None,
    role: Role = "simulation",
    is_batch: bool = False,
    is_trial: bool = False,
    is_open: Opening | None = None,
) -> None:
    """Write the event set of ``processor``, after ``calibrations`` and then ``shift``.

    ``smeft`` holds the keywords of `smeft_coefficients`. If it says that the sample was simulated
    away from the SM, every weight of the set and of its cut flow is the weight at the SM.
    ``factors`` correct the selected events, and ``metadata`` goes to NanoEvents. The processor's
    weights count in simulation and in a sideband, and not in observed data or in a `yield`.
    With ``is_batch`` the skims are part of a sample, and the result is for `batches.join`.
    With ``is_trial`` they are its first few. While blind, ``is_open`` tells from the features
    which observed events may be stored, and no other is counted.
    """
    is_data = role in ("observed", "sideband")
    sample, opened = open_skims(skims, is_data), list(map(open_skim, skims))
    if not (sample or is_batch):
        raise RefinableError(NO_EVENTS)
    if not (is_batch or is_trial):
        refuse_unknown_triggers(skim.contents.absent_triggers for skim in sample)
    reweighting = smeft if smeft and not smeft.get("simulated_at_sm", True) else None
    shifts = [*calibrations, *filter(None, [shift])]
    objects = _needed(sample, processor, [*shifts, *factors]) if sample else None
    has_numbers = all(set(EVENT_NUMBERS) <= set(skim.contents.columns) for skim in sample)
    selector = _Selector(processor, shifts, factors, metadata, role, shift is None, is_open)
    notes, telling = [], telling_fields(sample) if is_data else []
    with write_table(target, EVENT_SET_KIND) as table:
        for skim in opened:
            for block, weight in _weighted_blocks(skim, objects, reweighting):
                with naming_missing_fields(skim.contents):
                    rows, columns = selector.select(block, weight)
                if telling:
                    columns |= input_columns(skim, block.start, rows, telling)
                numbers = block.numbers if has_numbers else {}
                table.write(columns | {name: values[rows] for name, values in numbers.items()})
            notes.append(selector.note_on(skim))
        cuts = selector.names.get("cuts", [])
        if is_open:
            notes, cuts, table.metadata["any_pass"] = without_closed_counts(notes, cuts)
        table.metadata |= described(notes, cuts, bool(reweighting))
        if sample:
            table.metadata |= selector.description()
        else:
            table.write({"event_id": np.empty(0, np.uint64)})
        if metadata and sample and sample[0].contents.is_coffea:
            table.metadata["metadata"] = {skim.digest: metadata for skim in sample}
        if is_data:
            table.metadata["format_version"] = OBSERVED_VERSION
        if is_batch:
            table.metadata["batch"] = {
                "skims": [note.as_dict() for note in notes],
                "reweighted": bool(reweighting),
                "contents": asdict(sample[0].contents) if sample else None,
                "observed": is_data,
            }


def _weighted_blocks(
    skim: Skim, objects: list[str] | None, reweighting: Mapping[str, Any] | None
) -> Iterator[tuple[Block, NDArray[np.float64]]]:
    if skim.contents.events:
        fit = SmeftFit(skim.contents, **reweighting) if reweighting else None
        for block in skim.blocks(objects=objects, weights=fit.weights if fit else ()):
            yield block, fit.standard_model(block.weights(fit.weights)) if fit else block.nominal


def _needed(sample: Sequence[Skim], processor: Any, others: Sequence[Any]) -> list[str] | None:
    """The collections and columns to read, or None for all. NanoEvents read what is used."""
    codes = [processor] if sample[0].contents.is_coffea else [processor, *others]
    declared = list(map(requirements, codes))
    needed = [name for names in declared for name in names or ()]
    for skim in sample:
        skim.contents.require(needed)
    return None if None in declared else needed


@dataclass
class _Selector:
    """Turns the blocks of a sample into the columns of its event set, and keeps its cut flow."""

    processor: Any
    shifts: Sequence[Shift]
    factors: Sequence[CentralFactor]
    metadata: Mapping[str, Any] | None
    role: Role
    is_nominal: bool
    """Only then are variations and objects stored, since only then will weights be computed."""
    is_open: Opening | None = None

    def __post_init__(self) -> None:
        self.names: dict[str, list[str]] = {}
        self.object_fields: dict[str, list[str]] = {}
        self.share: GeneratorShare | None = None
        self.flows: list[tuple[NDArray[np.int64], list[float]]] = []
        """The counts and the sums after each cut, for each block since the last note."""
        self.sizes = np.zeros(2)
        """The sums of the selected events' |weight|, without and with the factors."""
        self.moments = np.zeros(3)
        """The number of stored events, and the sums of |weight| and of its square."""
        self.has_factor, self.left_out_weights = bool(self.factors), False

    def select(self, block: Block, weight: NDArray[np.float64]) -> tuple[Any, dict[str, Any]]:
        """Return the rows of ``block`` that pass, and their columns."""
        events = shifted(block.events(self.metadata), self.shifts)
        outcome = run_processor(self.processor, shifted(events, ()))
        if self.is_open:
            outcome = outcome.narrowed(OPEN_STEP, self.is_open(outcome.features))
        rows = np.flatnonzero(outcome.masks[-1])
        self.moments += len(weight), np.abs(weight).sum(), np.square(weight).sum()
        factor, variations = self._own_weights(block, events, outcome)
        objects = outcome.object_columns(events) if self.is_nominal or self.factors else {}
        if self.factors and len(rows):
            chosen = {name: ak.Array(to_records(fields)) for name, fields in objects.items()}
            selected = Selected(events[rows], chosen, block.contents)
            correction = np.prod([each(selected) for each in self.factors], axis=0)
            factor[rows] *= correction
            variations = {name: values * correction for name, values in variations.items()}
        if not self.is_nominal:
            variations, objects = {}, {}
        self._require_same(
            block.contents.source,
            cuts=self._count(outcome, weight, factor),
            features=outcome.features,
            variations=variations,
            objects=sorted(objects),
        )
        columns: dict[str, Any] = {
            "event_id": block.ids[rows],
            "weight": (weight * factor)[rows],
            "entry": block.start + rows,
            FACTOR_COLUMN: factor[rows],
        }
        columns |= {feature_column(name): outcome.features[name] for name in self.names["features"]}
        columns |= {varied_column(name): weight[rows] * w for name, w in variations.items()}
        return rows, columns | self._object_columns(objects)

    def note_on(self, skim: Skim) -> Note:
        """Return what was found in ``skim``, whose blocks were the last to be selected."""
        flow = [np.sum(each, axis=0).tolist() for each in zip(*self.flows, strict=True)] or [[], []]
        self.flows = []
        names = Path(skim.path).stem, skim.contents.source, skim.key, skim.digest
        counts, sums = flow
        stated = skim.sum_of_weights, skim.generated, skim.cross_section
        absent = tuple(skim.contents.absent_triggers)
        return Note(*names, *stated, counts, sums, skim.is_counted, skim.job, absent)

    def description(self) -> dict[str, Any]:
        """Return what the event set says about itself, once every block has been selected."""
        plain, corrected = self.sizes
        is_judged = plain and self.role not in ("sideband", "subtracted")  # by their fake factors
        if is_judged and not 1 / PLAUSIBLE_RATIO < corrected / plain < PLAUSIBLE_RATIO:
            warn(
                f"The central weights are {corrected / plain:.3g} on average. They must be "
                "corrections alone: the cross section and the luminosity are applied anyway."
            )
        count, total, squares = self.moments
        if self.share and self.share.is_sign and total**2 < _NEARLY_UNWEIGHTED * count * squares:
            warn(
                "The processor's weights hold the sign of the generator's weight, but the whole "
                f"weight is used, and its size varies: {count:.0f} events count as "
                f"{total**2 / squares:.0f}. Write `nominal_weight: sign` to use the sign alone, "
                "or take the sign out of the processor."
            )
        if self.left_out_weights and self.role == "estimate":
            warn(
                "The processor's weights are not applied to a sample that has a `yield`. To "
                "weight its events, store the weights and name them under `nominal_weight`, or "
                "make it a `sideband`."
            )
        found: dict[str, Any] = {"features": self.names["features"]}
        if self.has_factor or self.names["variations"] or self.names["objects"]:
            found |= {key: self.names[key] for key in ("variations", "objects")}
            found |= {"has_factor": self.has_factor, "format_version": 3}
        return found

    def _own_weights(
        self, block: Block, events: ak.Array, outcome: Outcome
    ) -> tuple[NDArray[np.float64], dict[str, NDArray[np.float64]]]:
        """The processor's factor for every event, and its variations for those that pass."""
        if outcome.factor is None:
            return np.ones(len(events)), {}
        passed = outcome.masks[-1]
        if self.role in ("observed", "estimate"):
            self.left_out_weights |= bool(np.any(outcome.factor[passed] != 1))
            return np.ones(len(events)), {}
        self.has_factor = True
        if self.share is None:
            self.share = find_generator_share(
                events,
                block.contents,
                outcome.factor,
                lambda scaled: run_processor(self.processor, shifted(scaled, ())).factor,
            )
        share = (self.share or GeneratorShare()).of(events)
        variations = {name: w / share[passed] for name, w in outcome.variations.items()}
        return np.nan_to_num(outcome.factor / share, nan=1.0), variations

    def _count(
        self, outcome: Outcome, weight: NDArray[np.float64], factor: NDArray[np.float64]
    ) -> list[str]:
        steps, masks = outcome.steps, outcome.masks
        if len(steps) == 1 and self.has_factor:
            steps, masks = [*steps, _STEP_WITHOUT_CUTS], masks[[0, 0]]
        corrected = weight * factor
        sums = [weight.sum(), *(corrected[mask].sum() for mask in masks[1:])]
        self.flows.append((masks.sum(axis=1), sums))
        self.sizes += [np.abs(each[masks[-1]]).sum() for each in (weight, corrected)]
        return steps

    def _require_same(self, source: str, **names: Iterable[str]) -> None:
        for what, found in names.items():
            if sorted(self.names.setdefault(what, list(found))) != sorted(found) or (
                what == "cuts" and self.names[what] != found
            ):
                raise RefinableError(
                    f"The processor returned other {what} for a chunk of {source} than for the "
                    "first. Return the same ones always."
                )

    def _object_columns(self, objects: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
        columns = {}
        for name, fields in sorted(objects.items()):
            # The files of a sample may differ in a few fields.
            like = next(iter(fields.values()))
            unknown = pa.ListArray.from_arrays(like.offsets, np.full(len(like.values), np.nan))
            for key in self.object_fields.setdefault(name, list(fields)):
                columns[object_column(name, key)] = fields.get(key, unknown)
        return columns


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
        if (
            asked
            and frame
            and not contents.is_coffea
            and re.search(rf"\.{asked[1]}\s*\(", frame.line or "")
        ):
            raise RefinableError(
                f"{place}these objects have no method `{asked[1]}`. They have the methods of the "
                "`vector` library, such as `deltaR` and `deltaphi`. For those of coffea, write "
                "`events: coffea`."
            ) from error
        present = [f"{name} ({listing(keys)})" for name, keys in contents.collections.items()]
        fix = "Add it under `collections`, and to `requires` if the code has that attribute."
        if contents.is_coffea:
            present = list(contents.collections)
            fix = "Correct the name, or add it to `branches` if the process has that key."
        elif contents.format == "nanoaod" and "btag" in str(error):
            fix = (
                "Choose a tagger and its working points, as in "
                "`collections: {Jet: {tagger: btagDeepFlavB, working_points: [0.2783]}}`."
            )
        elif asked and any(name.startswith(f"{asked[1]}_") for name in contents.lists):
            fix = "It is read as a flat table. If it is NanoAOD, write `format: nanoaod`."
        elif contents.format == "table":
            fix = "Correct the name, or add it to `requires` if the code has that attribute."
        raise RefinableError(
            f"{place}{contents.source}: {str(error).splitlines()[0]}. "
            f"The file gives {listing([*present, *contents.columns, *contents.lists], 40)}. {fix}"
        ) from error


def requirements(code: Any) -> list[str] | None:
    """Return the collections or columns that a processor or function declares, or None."""
    names = getattr(code, "requires", None)
    return None if names is None else [names] if isinstance(names, str) else list(names)
