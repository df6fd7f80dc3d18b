"""The jobs of the validation stage."""

from dataclasses import asdict
from typing import Any

from refinable import variations
from refinable.events.event_sets import EventSet
from refinable.inference.interval_table import interval_entries
from refinable.inference.minimiser.stored_shortcuts import load_for_fits
from refinable.learn import load
from refinable.model import Likelihood
from refinable.stages.likelihood.run import simulated_processes
from refinable.stages.surrogates.records import Model
from refinable.stages.surrogates.run import learner_for, training_data
from refinable.stages.validation import records
from refinable.storage import read_json, write_json
from refinable.validation.chain import injections, replicas
from refinable.validation.chain.closure import Injector, closure_tests, targets_from
from refinable.validation.surrogates.base_points import comparisons
from refinable.validation.surrogates.residuals import held_out_loss
from refinable.validation.surrogates.two_sample import with_large_leaves
from refinable.validation.surrogates.verdict import diagnose


def validate(job: records.Validate) -> None:
    """Judge one surrogate on events that it did not train on, and draw what was found."""
    from refinable.plots.validation import plot_diagnostics

    params, surrogate = job.params, load(job.inputs.surrogate)
    assert params.model
    data = training_data(job.inputs, params, held_out=True, most=params.max_events)
    pairs, design = comparisons(surrogate, data.reference, data.target, params.process)
    classifier = Model(with_large_leaves(params.classifier, pairs[0]))
    found = diagnose(
        pairs,
        data.features,
        training_share=data.training_share,
        design=design,
        classifier=lambda: learner_for("variation", ["varied"], classifier, params.seed),
        seed=params.seed,
        surrogate=surrogate,
    )
    curves = {name: list(map(float, curve)) for name, curve in surrogate.history.items()}
    content = asdict(found) | {
        "learner": params.model.learner["type"],
        "held_out_events": min(len(pairs[0].nominal.w), len(pairs[0].varied.w)),
        "held_out_loss": held_out_loss(pairs),
        "loss": curves,
    }
    write_json(job.outputs.summary, "diagnostics", content)
    plot_diagnostics(
        found, curves, f"{params.process}: {params.name}", job.outputs.figure, params.labels
    )


validate_compared = validate


def closure(job: records.Closure) -> None:
    """Inject the generator's own variations into the likelihood, and fit them back."""
    files, channels = job.inputs, job.params
    simulated = {
        f"{channel}/{name}": process
        for channel, params in channels.items()
        for name, process in simulated_processes(files.processes[channel], params).items()
    }
    groups = {
        f"{c}/{name}": g for c, params in channels.items() for name, g in params.groups.items()
    }

    def coefficients(key: str, events: EventSet) -> Any:
        channel, name = key.split("/")
        polynomial = channels[channel].polynomials[name].as_dict() | {"check_all": False}
        return variations.smeft_coefficients(files.skims[channel][name], events, **polynomial)

    varied = injections.varied_truths(
        simulated,
        {key: (group.parameters, group.joint) for key, group in groups.items()},
        coefficients,
    )
    luminosities = {channel: params.luminosity for channel, params in channels.items()}
    # The simulation alone is under test, so observed data has no say. A bound would hide a bias.
    likelihood = load_for_fits(files.likelihood).with_data().with_bounds({})
    injector = Injector(likelihood, injections.nominal_truths(simulated), luminosities)
    limits = read_json(files.limits, "limits")
    targets = targets_from(limits.get("blind", limits["expected"]))
    counts = {name: g.stands_for for g in groups.values() for name in g.parameters}
    tests = closure_tests(injector, targets, varied, counts)
    write_json(job.outputs.path, "closure", {"tests": list(map(asdict, tests))})


def replica_fit(job: records.ReplicaFit) -> None:
    """Find a replica's intervals, and how far off it is on data that the main model expects."""
    likelihood, entries, convention = _papers_limits(job.inputs)
    replica = Likelihood.load(job.inputs.replica)
    content = {
        "intervals": interval_entries(replica, convention),
        "q": replicas.edge_displacements(likelihood, replica, entries),
    }
    write_json(job.outputs.path, "replica_fit", content)


def simulation_statistics(job: records.SimulationStatistics) -> None:
    """Store the replicas' band on each interval, and the interval widened for their scatter."""
    fits = [read_json(path, "replica_fit") for path in job.inputs.replicas]
    likelihood, entries, _ = _papers_limits(job.inputs)
    widened = replicas.widened_entries(likelihood, entries, fits)
    content = {"replicas": len(fits), "intervals": widened}
    write_json(job.outputs.path, "simulation_statistics", content)


def _papers_limits(files: records.Limits) -> tuple[Likelihood, list[dict[str, Any]], str]:
    """The likelihood and its intervals without the error that the replicas measure."""
    stored = read_json(files.intervals, "intervals")
    entries = stored.get("without_simulation_statistics", stored["intervals"])
    likelihood = Likelihood.load(files.likelihood).without_simulation_statistics()
    return likelihood, entries, stored["convention"]
