"""The jobs of the events stage. Each imports the slow libraries that it alone needs."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable import inputs, variations
from refinable.errors import RefinableError
from refinable.events.event_sets import EventSet, read_cutflow, read_event_set
from refinable.events.mixtures import Part, mix
from refinable.events.normalisation import (
    CUTFLOW_COLUMNS,
    compare_cross_sections,
    compare_with_stated,
    cutflow_rows,
)
from refinable.inputs.messages import listing, warn
from refinable.inputs.skims import open_skims
from refinable.stages.events import records
from refinable.storage import atomic_path, write_csv
from refinable.usercode import load_object
from refinable.variations.families import check_family, family_weights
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
    inputs.skim(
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


def derive(job: records.Derive) -> None:
    """Run the processor over a sample's skims, with or without a calibration shift."""
    from refinable.events.selection import require_selected

    select(job)
    if not job.params.is_observed:
        require_selected("the sample", read_cutflow(job.outputs.path))


def select(job: records.Derive) -> None:
    """Write the event set of a `derive` job, even if no event passes."""
    from refinable.events import selection
    from refinable.variations.kinds import make_factor

    params, skims = job.params, job.inputs.skims
    run = partial(
        selection.derive,
        processor=selection.make_processor(params.processor.reference, params.processor.options),
        smeft=params.smeft.as_dict() if params.smeft else None,
        factors=[
            make_factor(each.kind, skims, each.correction, each.flavours, each.options)
            for each in params.corrections
            if each.kind != "jer"
        ],
        role="observed"
        if params.is_observed
        else "estimate"
        if params.is_estimate
        else "simulation",
    )
    nominal = varied = partial(run, calibrations=_smearings(params.corrections))
    if shift := params.shift:
        kept = [each for each in params.corrections if not _stands_in_for(shift, each)]
        varied = partial(run, calibrations=_smearings(kept), shift=_shift(shift))
    if not params.samples:
        varied(skims, job.outputs.path, metadata=params.metadata)
        return
    Path(job.outputs.path).parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".partial-", dir=Path(job.outputs.path).parent) as folder:
        parts = {}
        for name, sample in params.samples.items():
            own = [skims[index] for index in sample.skims]
            path = unshifted = Path(folder, f"{name}.parquet")
            try:
                varied(own, path, metadata=sample.metadata)
                if shift and sample.share.fiducial_cross_section:
                    unshifted = path.with_suffix(".nominal.parquet")
                    nominal(own, unshifted, metadata=sample.metadata)
            except RefinableError as error:
                raise RefinableError(f"samples.{name}: {error}") from error
            parts[name] = Part(path, unshifted, sample.share)
        mix(parts, job.outputs.path)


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
    """Compute one group's weights, or the SMEFT terms, for the events of a nominal set."""
    events = read_event_set(job.inputs.events)
    write_weights(job.outputs.path, _weight_columns(job.inputs.skims, events, job.params))


def cutflow(job: records.Cutflow) -> None:
    """Write every process's cut flow as one table."""
    rows = []
    for name, normalisation in job.params.processes.items():
        events = read_event_set(job.inputs[name])
        compare_cross_sections(name, events, normalisation)
        for sample, given in job.params.samples.get(name, {}).items():
            compare_with_stated(f"{name}.samples.{sample}", given, events.samples[sample])
        rows += cutflow_rows(name, events, normalisation, job.params.luminosity)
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


def _weight_columns(
    skims: list[str], events: EventSet, params: records.Weighting
) -> NDArray[np.float64]:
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
    from refinable.variations.kinds import make_factor

    factor = make_factor(params.kind, skims, params.correction, params.flavours, params.options)
    nus = [nu for (nu,) in params.points]
    return factor_weights(skims, events, factor, nus, _smearings(params.calibrations))
