"""The jobs that check the surrogates and the whole chain."""

from math import ceil

from msgspec.structs import asdict, replace

from refinable.config import Config
from refinable.config.nuisances import Group
from refinable.names import SMEFT
from refinable.seeds import seed_from
from refinable.stages.common import paths
from refinable.stages.common.captions import feature_labels
from refinable.stages.common.channels import in_each_channel
from refinable.stages.common.job import Figured, File, Job, Nothing
from refinable.stages.events.plan import polynomial, skims
from refinable.stages.likelihood.plan import simulation
from refinable.stages.surrogates.plan import surrogate_owners, train, train_compared
from refinable.stages.surrogates.records import Train
from refinable.stages.validation import records

# Generator weights vary one thing at a time, and an alternative sample has no SMEFT weights.
_KINDS_WITH_JOINT_VARIATIONS = ("calibration", "btag", "lepton_sf", "function")
_MOST_MEMBERS = 10


def validate(config: Config, process: str, name: str) -> records.Validate:
    """Return the job that checks one surrogate."""
    outputs = (paths.DIAGNOSTICS, paths.DIAGNOSTICS_FIGURE)
    return Job(
        f"check the {name} surrogate of {process}",
        *_judging(config, process, name, train(config, process, name)),
        Figured(*(pattern.format(process=process, name=name) for pattern in outputs)),
    )


def validate_compared(config: Config, process: str, name: str) -> records.Validate:
    """Return the job that checks the second learner's surrogate, on the same events."""
    outputs = (paths.COMPARED_DIAGNOSTICS, paths.COMPARED_FIGURE)
    return Job(
        f"check the second {name} surrogate of {process}",
        *_judging(config, process, name, train_compared(config, process, name)),
        Figured(*(pattern.format(process=process, name=name) for pattern in outputs)),
    )


def closure(config: Config) -> records.Closure:
    """Return the job that injects the generator's truth and fits it back."""
    processes = in_each_channel(config, lambda own: simulation(own)[0])
    signals = in_each_channel(
        config, lambda own: {name: skims(own, name) for name in surrogate_owners(own, SMEFT)}
    )
    return Job(
        "inject the generator's truth and fit it back",
        records.ClosureFiles(paths.LIKELIHOOD, paths.LIMITS, processes, signals),
        in_each_channel(config, _injections),
        File(paths.CLOSURE),
    )


def _injections(config: Config) -> records.Injections:
    families: dict[str, list[Group]] = {}
    for group in config.groups.values():
        if group.model:
            families.setdefault(group.entry, []).append(group)
    groups = {}
    for members in families.values():
        tested = members[:: ceil(len(members) / _MOST_MEMBERS)]
        for group in tested:
            joint, count = group.kind in _KINDS_WITH_JOINT_VARIATIONS, len(members) / len(tested)
            # Nor do SMEFT samples have varied weights.
            joint &= not any(config.processes[name].smeft_samples for name in group.processes)
            groups[group.name] = records.InjectedGroup(group.parameters, joint, count)
    polynomials = {name: polynomial(config, name) for name in surrogate_owners(config, SMEFT)}
    return records.Injections(
        **asdict(simulation(config)[1]), polynomials=polynomials, groups=groups
    )


def replica_fit(config: Config, replica: str) -> records.ReplicaFit:
    """Return the job that compares one replica's likelihood with the main one."""
    own = paths.REPLICA_LIKELIHOOD.format(replica=replica)
    return Job(
        f"fit replica {replica}",
        records.Replica(paths.LIKELIHOOD, paths.INTERVALS, own),
        Nothing(),
        File(paths.REPLICA_FIT.format(replica=replica)),
    )


def simulation_statistics(config: Config) -> records.SimulationStatistics:
    """Return the job that widens the intervals for the replicas' scatter."""
    numbers = range(config.values["validation"]["replicas"])
    fits = [paths.REPLICA_FIT.format(replica=number) for number in numbers]
    return Job(
        "widen the intervals for the simulation's statistics",
        records.ReplicaFits(paths.LIKELIHOOD, paths.INTERVALS, fits),
        Nothing(),
        File(paths.SIMULATION_STATISTICS),
    )


def _judging(
    config: Config, process: str, name: str, training: Train
) -> tuple[records.Judged, records.Judging]:
    seed = seed_from("validation", process, name) % 2**32
    params = records.Judging(
        **asdict(replace(training.params, seed=seed, checkpoint=None, fingerprints={})),
        process=process,
        name=name,
        classifier=config.two_sample_learner,
        max_events=config.values["validation"]["max_events"],
        labels=feature_labels(config),
    )
    return records.Judged(**asdict(training.inputs), surrogate=training.outputs.path), params
