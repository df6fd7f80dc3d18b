"""One parameter for each name, where imported models meet each other and our channels."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from refinable.errors import RefinableError
from refinable.model.channel import Channel
from refinable.model.imported.external import SIMULATION, External, Parameter
from refinable.model.imported.graph import Builder, Node
from refinable.model.priors import Nuisance


def shared(
    models: Sequence[External], channels: Sequence[Channel], nuisances: Sequence[Nuisance]
) -> list[External]:
    """Return the ``models`` with the same meaning for each name as the others have.

    - A parameter that is free in one model takes the other's value, constraint and range.
    - Gaussians of different widths become one of unit width: x = nominal + σ·ν.
    - A free factor becomes that of our floating rate: x = κ^ν.
    """
    models, ours = _kept_apart(models), _as_parameters(channels, nuisances)
    every = {name: [parameter] for name, parameter in ours.items()}
    for parameter in (each for model in models for each in model.parameters):
        every.setdefault(parameter.name, []).append(parameter)
    agreed = {name: _agreed(own, name in ours) for name, own in every.items()}
    floating = {nuisance.name for nuisance in nuisances if nuisance.prior == "floating"}
    logs = {name: log_kappa(name, channels) for name in floating & set(parameters_in(channels))}
    return [_adapted(model, agreed, logs) for model in models]


def _kept_apart(models: Sequence[External]) -> list[External]:
    """Each file numbers its bins for itself, so equal names of their parameters mean nothing."""
    found, titles = [], Counter[str]()
    users = Counter(name for model in models for name in model.graph.names)
    for model in models:
        titles[model.name] += 1
        title = model.name + f" ({titles[model.name]})" * (titles[model.name] > 1)
        own = [p.name for p in model.parameters if p.group == SIMULATION and users[p.name] > 1]
        model = replace(model, name=title)
        found.append(model.renamed({name: f"{title}/{name}" for name in own}) if own else model)
    return found


def parameters_in(channels: Sequence[Channel]) -> list[str]:
    """Return the name of a parameter each time that a process of ours uses it."""
    found: list[str] = []
    for channel in channels:
        for process in channel.processes:
            groups = channel.terms[process.name].values()
            found += [name for terms in groups for term in terms for name in term]
            found += [*process.rates, *filter(None, [process.signal_strength])]
    return found


def _as_parameters(
    channels: Sequence[Channel], nuisances: Sequence[Nuisance]
) -> dict[str, Parameter]:
    found = {n: Parameter(n, 0.0, "free") for c in channels for t in c.smeft_terms for n in t}
    strengths = (process.signal_strength for channel in channels for process in channel.processes)
    found |= {name: Parameter(name, 1.0, "free") for name in strengths if name}
    for each in nuisances:
        found[each.name] = Parameter(
            each.name, 0.0, "gaussian" if each.prior == "gaussian" else "free"
        )
    return found


def _agreed(versions: Sequence[Parameter], first_is_ours: bool) -> Parameter:
    first, constrained = versions[0], [each for each in versions if each.constraint != "free"]
    lows, highs = (
        [e for p in versions if (e := getattr(p, n)) is not None] for n in ("low", "high")
    )
    if first_is_ours and not constrained:
        return first
    is_one_law = len({each.law for each in constrained}) <= 1
    chosen = (constrained or versions)[0]
    # A factor is never the same thing as a pull, which lies around 0.
    is_one_kind = not constrained or len({bool(each.nominal) for each in versions}) == 1
    if is_one_law and is_one_kind and not first_is_ours:
        return replace(chosen, low=max(lows, default=None), high=min(highs, default=None))
    if all(each.constraint == "gaussian" for each in versions):
        return Parameter(first.name, group=first.group)
    kinds = " and ".join(dict.fromkeys(each.constraint for each in versions))
    raise RefinableError(
        f"{first.name} has different constraints in the models that share it ({kinds}). Make them "
        "equal, or rename one if they are not the same parameter."
    )


def log_kappa(name: str, channels: Sequence[Channel]) -> float | None:
    """Return log κ, if all that a nuisance does is to scale some processes by κ^ν."""
    logs = [p.rates[name] for channel in channels for p in channel.processes if name in p.rates]
    return (
        logs[0]
        if len(set(logs)) == 1 and parameters_in(channels).count(name) == len(logs)
        else None
    )


def _adapted(
    model: External, agreed: Mapping[str, Parameter], logs: Mapping[str, float | None]
) -> External:
    own = {each.name: each for each in model.parameters}

    def parameter(to: Builder, name: str) -> Node:
        old, new, nu = own[name], agreed[name], to.parameter(name)
        if old.law == new.law:
            return nu
        if old.constraint == "gaussian":
            return to.sum([(old.scale, nu)], old.nominal)
        if name not in logs:
            return nu
        if old.nominal != 1 or (size := logs[name]) is None:
            raise RefinableError(
                f"{name} floats in {model.name} and in this analysis. To be one parameter it must "
                "be a factor that starts at 1 there, and a plain normalisation here. Make it so, "
                "or rename one."
            )
        return to.exp(to.sum([(size, nu)]))

    new = [replace(agreed[name], group=each.group) for name, each in own.items()]
    if all(own[each.name].law == each.law for each in new):
        return replace(model, parameters=new)
    return model.rewritten(parameter, new)
