"""Time one profiled point, against iminuit on the same formula in NumPy.

The model has a SMEFT signal and a background. Two of five POIs are fixed; the other three and
all nuisances are profiled. Both contenders start from columns, so no tree is evaluated.
"""

import resource
import sys

import numpy as np
from harness import report, run_sections, timed
from iminuit import Minuit

from refinable import jit
from refinable.learn import BIT, BPT, Classifier
from refinable.model import Nuisance, Process, Simulation, build_likelihood
from refinable.polynomial import design_matrix

EVENTS = 1_000_000
POIS = ["c1", "c2", "c3", "c4", "c5"]
POINT = {"c1": 0.15, "c2": -0.1}
FEATURES = 8
CROSS_SECTIONS = {"signal": 0.31, "background": 0.02}
LUMINOSITY = 137.0
RATES = {
    "signal": {"luminosity": np.log(1.05), "signal_norm": np.log(1.15)},
    "background": {"luminosity": np.log(1.05), "background_norm": np.log(1.3)},
}
BACKGROUND_SHIFT = 0.4


class Model:
    """Smooth made-up coefficient functions, in place of trained ones."""

    def __init__(self, events, nuisances):
        rng = np.random.default_rng(0)
        self.x = {
            "signal": rng.normal(size=(events - events // 10, FEATURES)),
            "background": rng.normal(BACKGROUND_SHIFT, size=(events // 10, FEATURES)),
        }
        # Two scales at second order, three normalisations, and the rest at first order.
        self.groups = {"scales": BPT(["mu_r", "mu_f"], degree=2)}
        self.groups |= {f"shape_{k}": BPT([f"shape_{k}"]) for k in range(nuisances - 5)}
        self.smeft = BIT(POIS)
        self.nuisances = [name for group in self.groups.values() for name in group.parameters]
        self.nuisances += ["luminosity", "signal_norm", "background_norm"]

    def columns(self, x, process, name):
        if name == "ratio":
            return BACKGROUND_SHIFT * (x - BACKGROUND_SHIFT / 2).sum(axis=1, keepdims=True)
        rng = np.random.default_rng(list(f"{process} {name}".encode()))

        def smooth(count):
            directions = rng.normal(size=(FEATURES, count)) / FEATURES**0.5
            return np.tanh(x @ directions + rng.normal(size=count))

        if name != "smeft":
            terms = self.groups[name].terms
            return smooth(len(terms)) * [0.1 ** len(term) / 3 for term in terms]
        # |1 + Σ c·amplitude|², which no POI can make negative.
        amplitude = dict(zip(POIS, (0.1 * smooth(5) + 0.05j * smooth(5)).T, strict=True))
        columns = np.empty((len(x), len(self.smeft.terms)), dtype=np.float32)
        for index, (first, *second) in enumerate(self.smeft.terms):
            product = amplitude[first] * (amplitude[second[0]].conj() if second else 1)
            columns[:, index] = product.real * (1 if second == [first] else 2)
        return columns

    def likelihood(self):
        simulations = {
            name: Simulation(
                x,
                np.full(len(x), CROSS_SECTIONS[name] / len(x)),
                held_out=np.ones(len(x), dtype=bool),
                columns=lambda process, surrogate, x=x: self.columns(x, process, surrogate),
            )
            for name, x in self.x.items()
        }
        background = self.groups | {"ratio": Classifier()}
        return build_likelihood(
            [
                Process("signal", self.groups | {"smeft": self.smeft}, rates=RATES["signal"]),
                Process("background", background, ["signal"], RATES["background"]),
            ],
            simulations,
            features=[f"x{index}" for index in range(FEATURES)],
            pois=POIS,
            nuisances=[Nuisance(name, name) for name in self.nuisances],
            luminosity=LUMINOSITY,
        )

    def numpy_asimov(self, mixing):
        """q as a function of the named parameters: one matrix product for each factor."""
        x = np.concatenate(list(self.x.values()))
        expected = np.concatenate(
            [
                np.full(len(v), 1000 * LUMINOSITY * CROSS_SECTIONS[p] / len(v))
                for p, v in self.x.items()
            ]
        )
        odds = np.exp(self.columns(x, "background", "ratio")[:, 0])
        odds *= mixing["background"] / mixing["signal"]
        shares = {"signal": 1 / (1 + odds), "background": odds / (1 + odds)}
        smeft = np.asfortranarray(self.columns(x, "signal", "smeft"), dtype=np.float64)
        terms = [term for group in self.groups.values() for term in group.terms]
        shapes = {
            p: np.asfortranarray(np.hstack([self.columns(x, p, name) for name in self.groups]))
            for p in shares
        }

        def asimov(point):
            monomials, parts = design_matrix(terms, [point])[0], {}
            for process, share in shares.items():
                rate = sum(point[name] * log for name, log in RATES[process].items())
                parts[process] = share * np.exp(shapes[process] @ monomials + rate)
            factor = 1 + smeft @ design_matrix(self.smeft.terms, [point])[0]
            ratio = parts["signal"] * factor + parts["background"]
            penalty = sum(point[name] ** 2 for name in self.nuisances)
            return 2 * expected @ (ratio - 1 - np.log(ratio)) + penalty

        return asimov


def profile_with_refinable(model):
    """The first call on a new likelihood, with its several starts and nothing kept from before."""
    Model(10_000, 9).likelihood().profile(POINT)  # compiles the kernels
    likelihood = model.likelihood()
    seconds, found = timed(lambda: likelihood.profile(POINT))
    print(f"refinable, {jit.threads()} threads: {seconds:.2f} s, q = {found.value:.4f}")
    if not found.converged:
        sys.exit("The profile did not converge.")
    return seconds, found.value


def profile_with_numpy(model):
    asimov = model.numpy_asimov(model.likelihood().channels[0].mixing)
    free = [name for name in [*POIS, *model.nuisances] if name not in POINT]
    fitter = Minuit(lambda v: asimov(POINT | dict(zip(free, v, strict=True))), np.zeros(len(free)))
    fitter.errordef, fitter.errors = Minuit.LEAST_SQUARES, 0.1
    seconds, _ = timed(fitter.migrad)
    print(f"iminuit on NumPy, {fitter.nfcn} calls: {seconds:.2f} s, q = {fitter.fval:.4f}")
    return seconds, fitter.fval


def speed():
    model = Model(EVENTS, 9)
    (ours, value), (peers, peer_value) = profile_with_refinable(model), profile_with_numpy(model)
    report("profiled point, 9 nuisances: s / iminuit on NumPy", ours, peers, limit=1 / 20)
    if abs(value - peer_value) > 1e-3:
        sys.exit("The two minima differ.")


def many_nuisances():
    profile_with_refinable(Model(EVENTS, 120))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak / 1e9 * (1 if sys.platform == "darwin" else 1024)
    report("profiled point, 120 nuisances: peak GB / allowed", gigabytes, 4, limit=1)


if __name__ == "__main__":
    run_sections(__doc__, speed, many_nuisances)
