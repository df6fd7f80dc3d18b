"""What stands in for surrogates where every region is binned, and so none is trained."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from refinable.model.likelihood import Likelihood
from refinable.polynomial import Term


@dataclass(frozen=True)
class Outline:
    """A surrogate's polynomial. In a bin its coefficients are sums over the simulation."""

    parameters: Sequence[str]
    terms: Sequence[Term]
    features: None = None


def without_surrogates(likelihood: Likelihood) -> Likelihood:
    """Return a binned likelihood, which has no data yet, with nothing but its bins to store."""
    channels = [
        replace(channel, processes=[replace(each, surrogates={}) for each in channel.processes])
        for channel in likelihood.channels
    ]
    return Likelihood(channels, likelihood.pois, likelihood.priors)
