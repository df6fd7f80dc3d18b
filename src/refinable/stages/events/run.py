"""The jobs of the events stage. Each imports the slow libraries that it alone needs."""

import numpy as np
from numpy.typing import NDArray

from refinable import inputs, variations
from refinable.events.event_sets import EventSet, read_cutflow, read_event_set
from refinable.events.normalisation import CUTFLOW_COLUMNS, compare_cross_sections, cutflow_rows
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
        most=most,
    )


def derive(job: records.Derive) -> None:
    """Run the processor over a sample's skims, with or without a calibration shift."""
    from refinable.events import selection

    code, smeft, shifted = job.params.processor, job.params.smeft, None
    if shift := job.params.shift:
        from refinable.variations.calibration import make_shift

        shifted = make_shift(
            shift.point, shift.options, shift.function, shift.uncertainty, shift.correction
        )
    selection.derive(
        job.inputs.skims,
        job.outputs.path,
        selection.make_processor(code.reference, code.options),
        shift=shifted,
        smeft=smeft.as_dict() if smeft else None,
    )
    if not job.params.may_be_empty:
        selection.require_selected("the sample", read_cutflow(job.outputs.path))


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
        rows += cutflow_rows(name, events, normalisation, job.params.luminosity)
    for members in job.params.families:
        for first in open_skims([members.skim]):
            check_family(first, members.entry, members.names, members.family)
    write_csv(job.outputs.path, CUTFLOW_COLUMNS, rows)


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
        return variations.function_weights(skims, events, function, named, params.options)
    nus = [nu for (nu,) in params.points]
    if params.kind == "btag":
        return variations.btag_weights(
            skims,
            events,
            nus,
            flavours=params.flavours,
            correction=params.correction,
            options=params.options,
        )
    return variations.lepton_weights(
        skims, events, nus, correction=params.correction, options=params.options
    )
