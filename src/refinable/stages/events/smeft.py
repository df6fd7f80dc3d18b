"""The SMEFT terms of a process that has SMEFT samples."""

from collections.abc import Callable, Mapping

import numpy as np

from refinable.errors import RefinableError
from refinable.events.event_sets import EventSet, read_event_set
from refinable.events.normalisation import (
    picobarns_per_weight,
    warn_of_cancelling_weights,
    warn_of_uncounted,
)
from refinable.inputs.messages import listing
from refinable.polynomial import Term, polynomial_terms, term_name
from refinable.stages.events import records
from refinable.variations.smeft_samples import Array, pooled_terms


def with_samples(job: records.Weights, events: EventSet, reweighted: Callable[[], Array]) -> Array:
    """Return the terms of the pooled events. ``reweighted`` gives the nominal's own polynomial."""
    params, own = job.params.sampled, job.params.polynomial
    assert params
    terms, sampled = polynomial_terms(params.pois, params.degree), list(map(tuple, params.terms))
    known: dict[Term, Array] = {(): events.weight}
    if own:
        left = [term for term in terms if term not in sampled]
        try:
            columns = dict(zip(polynomial_terms(own.pois, own.degree), reweighted().T, strict=True))
        except RefinableError as error:
            raise RefinableError(
                f"`smeft.samples` has no sample for {listing(map(term_name, left))}, so add one, "
                f"or let the process's own weights give that. They cannot: {error}"
            ) from error
        known |= {term: columns[term] for term in left}
    if not job.inputs.samples:  # a trial, which has the nominal's events alone
        return np.column_stack(list(known.values()))
    sets = {n: read_event_set(path, with_features=False) for n, path in job.inputs.samples.items()}
    _require_distinct(events, sets)
    unit, samples = picobarns_per_weight("the process", events, params.normalisation), []
    for name, (content, normalisation) in params.samples.items():
        key = f"smeft.samples.{name}"
        warn_of_uncounted(key, sets[name], normalisation)
        scale = picobarns_per_weight(key, sets[name], normalisation)
        warn_of_cancelling_weights(key, sets[name], normalisation)
        samples.append((content, scale / unit * sets[name].weight))
    return pooled_terms(terms, known, sampled, samples)


def _require_distinct(nominal: EventSet, samples: Mapping[str, EventSet]) -> None:
    seen, owners = nominal.ids, {origin.digest: "the process" for origin in nominal.origins}
    for name, events in samples.items():
        copied = [owners[origin.digest] for origin in events.origins if origin.digest in owners]
        if copied or np.isin(events.ids, seen).any():
            raise RefinableError(
                f"smeft.samples.{name} has the same events as {(copied or ['another sample'])[0]}. "
                "Samples must be independent: name several weights of one sample under "
                "`smeft.points`."
            )
        seen = np.append(seen, events.ids)
        owners |= {origin.digest: f"`{name}`" for origin in events.origins}
