"""From imported models to a likelihood: of one alone, or of several beside our channels."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from refinable.errors import RefinableError, RefinableWarning, suggestion
from refinable.model import Likelihood
from refinable.model.bounds import Bounds
from refinable.model.imported.external import External
from refinable.model.imported.sharing import shared
from refinable.model.imported.stored import MOST_PARAMETERS

_NO_EVENTS = 1e-7  # Combine puts 1e-9 in place of none


def likelihood_of(model: External, pois: Sequence[str]) -> Likelihood:
    """Return the likelihood of one model and its observed data."""
    assert model.observed is not None
    if len(model.parameters) > MOST_PARAMETERS:
        raise RefinableError(f"it has over {MOST_PARAMETERS} parameters. Prune its nuisances.")
    means, labels = model.graph.values(model.nominal)[model.bins], np.array(model.labels)
    for label in labels[~(np.isfinite(means) & (means >= 0))]:
        raise RefinableError(f"`{label}` expects no valid number of events. Correct its rates.")
    for label in labels[~(np.isfinite(model.observed) & (model.observed >= 0))]:
        raise RefinableError(f"`{label}` has no valid number of observed events. Correct it.")
    if len(empty := labels[(means < _NO_EVENTS) & (model.observed > _NO_EVENTS)]):
        warnings.warn(
            f"{model.name} has data and expects no events in {len(empty)} bin(s), such as "
            f"`{empty[0]}`. Use wider bins.",
            RefinableWarning,
            stacklevel=3,
        )
    return Likelihood([], pois, [], observed=[], external=[model])


def adapted(
    imported: Likelihood,
    name: str,
    rename: Mapping[str, str],
    fixed: Mapping[str, float],
    pois: Sequence[str],
) -> Likelihood:
    """Return a file's likelihood as an analysis with these ``pois`` has it.

    ``rename`` and ``fixed`` go by the file's own names.
    """
    (model,) = imported.external
    model = replace(model, name=name)
    model = model.with_fixed(fixed) if fixed else model
    model = model.renamed(rename) if rename else model
    free = {each.name for each in model.parameters if each.constraint == "free"}
    for poi in imported.pois:
        if (new := rename.get(poi, poi)) in free and new not in pois:
            raise RefinableError(
                f"its POI {new} is none of `pois`. List it there, write `rename: {{{poi}: "
                f"{pois[0]}}}` if that is the same, or hold it with `fixed: {{{poi}: "
                f"{imported.sm[poi]:g}}}`."
            )
    own = [poi for poi in pois if poi in model.graph.names]
    return Likelihood([], own, [], observed=[], external=[model])


def attached(
    own: Likelihood,
    imported: Sequence[Likelihood],
    pois: Sequence[str],
    injected: Mapping[str, float],
    bounds: Bounds,
) -> Likelihood:
    """Return our likelihood with the ``imported`` ones as further channels."""
    models = shared([m for each in imported for m in each.external], own.channels, own.priors)
    known = {*own.parameters, *(name for model in models for name in model.graph.names)}
    for key, names in (("pois", pois), ("data.inject", injected)):
        for name in (name for name in names if name not in known):
            raise RefinableError(
                f"{key}: no process and no external model depends on `{name}`."
                + (suggestion(name, known) or " Remove it, or `rename` a parameter to it.")
            )
    return Likelihood(own.channels, pois, own.priors, injected, own.observed, bounds, models)
