"""The jobs of the events stage. Each imports the slow libraries that it alone needs."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from refinable import inputs, variations
from refinable.config.analysis import OBSERVED
from refinable.errors import RefinableError
from refinable.events import batches
from refinable.events.empty_samples import warn_if_empty
from refinable.events.event_sets import EventSet, read_cutflow, read_event_set
from refinable.events.mixtures import Part, mix, subtract
from refinable.events.normalisation import (
    CUTFLOW_COLUMNS,
    compare_cross_sections,
    compare_with_stated,
    cutflow_rows,
)
from refinable.inputs.messages import listing, warn
from refinable.inputs.remote import IN_A_JOB, retried
from refinable.inputs.skims import open_skims
from refinable.stages.events import observed, records, sideband, smeft
from refinable.storage import PathLike, atomic_path, write_csv
from refinable.usercode import load_object
from refinable.variations.batches import joined_weights, write_batch
from refinable.variations.families import check_family, family_weights
from refinable.variations.slim_skims import slim_skims_in, write_slim_skims
from refinable.variations.stored import write_weights


def generate(job: records.Generate) -> None:
    """Call the sample's generator function for one file."""
    params = job.params
    function = load_object(params.function)
    with atomic_path(job.outputs.path) as path:
        function(path, events=params.events, seed=params.seed, **params.options)


def skim(job: records.Skim, most: int | None = None) -> None:
    """Read one input file into a skim: all of it, or about its first ``most`` events."""
    params = job.params
    read = partial(
        inputs.skim,
        params.source,
        job.outputs.path,
        key=params.key or params.source,
        format=params.format,
        tree=params.tree,
        header=params.header,
        collections=params.collections,
        weight_names=params.weight_names,
        nominal_weight=params.nominal_weight,
        rows=params.rows,
        missing=params.missing,
        events=params.events,
        branches=params.branches,
        most=most,
    )
    retried(read, [params.source, *params.header], IN_A_JOB)


def unblind(job: records.Unblind) -> None:
    """Say that all the observed data is opened, and record when it first was."""
    observed.record_unblinding(job.outputs.path)


def tally(job: records.Tally) -> None:
    """Count a batch's jets for a b-tag factor, which all batches' jobs then share."""
    from refinable.variations.kinds import write_tally

    write_tally(
        job.outputs.path, _factor(job.params.factor, job.inputs.skims), job.params.is_varied
    )


def derive(job: records.Derive) -> None:
    """Make a sample's event set, with or without a calibration shift."""
    select(job)
    if not (job.params.is_observed or job.params.shift or job.params.samples):
        warn_if_empty("the sample", read_cutflow(job.outputs.path))


def derive_batch(job: records.Derive) -> None:
    """Run the processor over one batch of a sample's skims."""
    varied = _selections(job, job.inputs.skims)[0]
    varied(job.outputs.path, metadata=job.params.metadata, is_batch=True)


def select(job: records.Derive, is_trial: bool = False) -> None:
    """Write the event set of a `derive` job, even if no event passes."""
    params, files = job.params, job.inputs

    def write(path: PathLike, name: str, unshifted: bool = False) -> None:
        part, known = params.samples.get(name), params.order or files.skims
        own = [known[index] for index in part.skims] if part else known
        if files.batches:
            batches.join((files.unshifted if unshifted else files.batches)[name], own, path)
        else:
            treated = replace(job, params=params.treated(part.treatment if part else None))
            run = _selections(treated, own)[unshifted]
            run(path, metadata=(part or params).metadata, is_trial=is_trial)

    if params.is_observed:
        return observed.select(job, lambda skims: _selections(job, skims)[0], is_trial)
    if not params.samples:
        return write(job.outputs.path, "")
    Path(job.outputs.path).parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".partial-", dir=Path(job.outputs.path).parent) as folder:
        parts, streams = {}, sideband.streams(job)
        if streams:
            data = sideband.select_data(job, Path(folder, "data.parquet"), _selections)
            parts["data"] = data
        for name, sample in ((n, own) for n, own in params.samples.items() if n not in streams):
            path = nominal = Path(folder, f"{name}.parquet")
            try:
                write(path, name)
                if params.shift and sample.share.fiducial_cross_section:
                    write(nominal := path.with_suffix(".nominal.parquet"), name, unshifted=True)
            except RefinableError as error:
                raise RefinableError(f"samples.{name}: {error}") from error
            if not params.shift:
                warn_if_empty(f"samples.{name}", read_cutflow(path))
            parts[name] = Part(path, nominal, sample.share)
        (subtract if streams else mix)(parts, job.outputs.path)


def _selections(job: records.Derive, skims: list[str]) -> tuple[Callable[..., None], ...]:
    """`selection.derive` on the skims of one sample, with the job's shift and without it."""
    from refinable.events import selection

    params, files = job.params, job.inputs
    tallies = files.tallies or [[]] * len(params.corrections)
    run = partial(
        selection.derive,
        skims,
        processor=selection.make_processor(params.processor.reference, params.processor.options),
        smeft=params.smeft.as_dict() if params.smeft else None,
        factors=[
            _factor(each, skims, own)
            for each, own in zip(params.corrections, tallies, strict=True)
            if each.kind != "jer"
        ],
        role="observed"
        if params.is_observed
        else params.role
        if params.role
        else "estimate"
        if params.is_estimate
        else "simulation",
        is_open=observed.opening(params.control_regions),
    )
    nominal = varied = partial(run, calibrations=_smearings(params.corrections))
    if shift := params.shift:
        kept = [each for each in params.corrections if not _stands_in_for(shift, each)]
        varied = partial(run, calibrations=_smearings(kept), shift=_shift(shift))
    return varied, nominal


def _factor(
    settings: records.Central | records.Weighting, skims: list[str], tallies: Sequence[str] = ()
) -> Any:
    from refinable.variations.kinds import make_factor

    keys = settings.correction, settings.flavours, settings.options
    return make_factor(settings.kind, skims, *keys, tallies)


def _stands_in_for(shift: records.Shift, central: records.Central) -> bool:
    jets = {options.get("jets", "Jet") for options in (shift.options, central.options)}
    return shift.smearing == "absolute" and central.kind == "jer" and len(jets) == 1


def _shift(shift: records.Shift) -> Any:
    from refinable.variations.calibration import make_shift

    if shift.smearing and shift.correction:
        from refinable.variations.resolution import JetSmearing

        (nu,) = shift.point.values()
        return JetSmearing(nu, shift.correction, shift.options, shift.smearing == "relative")
    return make_shift(
        shift.point, shift.options, shift.function, shift.uncertainty, shift.correction
    )


def _smearings(corrections: Sequence[records.Central]) -> list[Any]:
    resolutions = [each for each in corrections if each.kind == "jer"]
    if not resolutions:
        return []
    from refinable.variations.resolution import JetSmearing

    return [JetSmearing(0, each.correction, each.options) for each in resolutions]


def weights(job: records.Weights) -> None:
    """Give the events of a nominal set one group's weights, or the SMEFT terms."""
    events, parts = read_event_set(job.inputs.events, with_features=False), job.inputs.batches
    own = partial(joined_weights, parts, events) if parts else partial(_weight_columns, job, events)
    columns = smeft.with_samples(job, events, own) if job.params.sampled else own()
    write_weights(job.outputs.path, columns)


def weights_batch(job: records.Weights) -> None:
    """Compute them for the nominal events of one batch."""
    if not batches.has_events(job.inputs.events):
        return write_batch(job.outputs.path, None, np.empty(0))
    events = read_event_set(job.inputs.events, with_features=False)
    write_batch(job.outputs.path, events, _weight_columns(job, events))


def slim(job: records.Slim) -> None:
    """Keep the generator's weights of one batch's nominal events."""
    Path(job.outputs.path).mkdir(parents=True, exist_ok=True)
    if batches.has_events(job.inputs.events):
        events = read_event_set(job.inputs.events, with_features=False)
        write_slim_skims(job.inputs.skims, events, job.outputs.path)


def cutflow(job: records.Cutflow) -> None:
    """Write the cut flows of the processes and of the data as one table."""
    rows = []
    for name, normalisation in job.params.processes.items():
        events = read_event_set(job.inputs[name], with_features=False)
        compare_cross_sections(name, events, normalisation)
        for sample, given in job.params.samples.get(name, {}).items():
            compare_with_stated(f"{name}.samples.{sample}", given, events.samples[sample])
        rows += cutflow_rows(name, events, normalisation, job.params.luminosity)
    if OBSERVED in job.inputs:
        rows += observed.cutflow_rows(job.inputs[OBSERVED])
    for members in job.params.families:
        for first in open_skims([members.skim]):
            check_family(first, members.entry, members.names, members.family)
    warn_of_unapplied(job.params.unapplied)
    write_csv(job.outputs.path, CUTFLOW_COLUMNS, rows)


def warn_of_unapplied(entries: Sequence[str]) -> None:
    """Warn that the central corrections of these nuisances are missing from a fit to data."""
    if entries:
        warn(
            f"The fit to observed data varies {listing(entries)}, but the simulation does not get "
            "the central correction, which biases the fit. Write `apply: true` there, or "
            "`apply: processor` if the processor applies it."
        )


def _weight_columns(job: records.Weights, events: EventSet) -> NDArray[np.float64]:
    skims, params = job.inputs.skims or slim_skims_in(job.inputs.slim), job.params
    if params.polynomial:
        return variations.smeft_coefficients(skims, events, **params.polynomial.as_dict())
    if params.weights and params.family:
        return family_weights(skims, events, params.weights, params.family)
    if params.weights:
        return variations.generator_weights(skims, events, params.weights)
    if params.kind == "weights":
        return variations.scale_weights(skims, events, params.points)
    if params.kind == "function":
        named = [dict(zip(params.parameters, point, strict=True)) for point in params.points]
        function = load_object(params.function)
        return variations.function_weights(
            skims, events, function, named, params.options, _smearings(params.calibrations)
        )
    from refinable.variations.computed import factor_weights

    factors: dict[PathLike, Any] = {}
    for own in [[skims[place] for place in places] for places in params.samples] or [skims]:
        factors |= dict.fromkeys(own, _factor(params, own, job.inputs.tallies))
    nus = [nu for (nu,) in params.points]
    return factor_weights(skims, events, factors, nus, _smearings(params.calibrations))
