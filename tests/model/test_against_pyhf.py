"""A five-bin model that pyhf can express too, built as bins, as events and as a mixture."""

from functools import cache

import numpy as np
import pyhf
import pytest
from scipy.optimize import brentq, minimize_scalar

from refinable.inference import fit, intervals, thresholds
from refinable.model import Nuisance, Process, Region, Simulation, build_likelihood

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

YIELDS = {
    "signal": np.array([400.0, 260.0, 130.0, 50.0, 12.0]),
    "background": np.array([220.0, 70.0, 25.0, 8.0, 1.5]),
}
LINEAR = np.array([-0.02, 0.03, 0.12, 0.3, 0.6])
QUADRATIC = np.array([0.002, 0.004, 0.01, 0.03, 0.1])
TILTS = {
    "signal": np.array([-0.03, 0.0, 0.02, 0.05, 0.08]),
    "background": np.array([0.05, 0.01, -0.04, -0.06, -0.1]),
}
RATES = {
    "signal": {"luminosity": np.log(1.05)},
    "background": {"luminosity": np.log(1.05), "norm": np.log(1.3)},
}
OBSERVED = np.array([655, 322, 171, 71, 11])
CORRELATION = 0.6
EVENTS_PER_BIN = 40

PRIORS = ["gaussian", "floating", "correlated"]
LAYOUTS = {
    "binned": {"regions": [Region("all", bins={"x": [0, 1, 2, 3, 4, 5]})]},
    "unbinned": {},
    "mixed": {
        "regions": [
            Region("low", where={"x": [None, 2]}, bins={"x": [0, 1, 2]}),
            Region("high", where={"x": [2, None]}),
        ],
        "overflow": {"x": 4},
    },
}


class Exact:
    """A surrogate that is constant within each bin, as the truth is."""

    features = None

    def __init__(self, terms, *columns):
        self.terms, self.parameters, self.table = terms, list(terms[0]), np.column_stack(columns)

    def predict(self, x):
        return self.table[x[:, 0].astype(int)]


def simulate(name):
    bins = np.repeat(np.arange(5), EVENTS_PER_BIN)
    x, weight = bins[:, None] + 0.5, YIELDS[name][bins] / EVENTS_PER_BIN / 1000
    smeft = weight[:, None] * np.column_stack([LINEAR, QUADRATIC])[bins]
    return Simulation(
        x,
        weight,
        held_out=np.arange(len(x)) % 2 == 0,
        smeft=smeft if name == "signal" else None,
        variations=lambda _: {
            (nu,): (x, weight * np.exp(nu * TILTS[name][bins])) for nu in (-1, 1)
        },
    )


def ours(layout, prior):
    shapes = {name: value / value.sum() for name, value in YIELDS.items()}
    tilts = {name: {"tilt": Exact([("tilt",)], value)} for name, value in TILTS.items()}
    smeft = Exact([("c",), ("c", "c")], LINEAR, QUADRATIC)
    ratio = Exact([("ratio",)], np.log(shapes["background"] / shapes["signal"]))
    correlated = {"tilt": CORRELATION} if prior == "correlated" else {}
    return build_likelihood(
        [
            Process("signal", tilts["signal"] | {"smeft": smeft}, rates=RATES["signal"]),
            Process(
                "background",
                tilts["background"] | {"ratio": ratio},
                against=["signal"],
                rates=RATES["background"],
            ),
        ],
        {name: simulate(name) for name in YIELDS},
        features=["x"],
        pois=["c"],
        nuisances=[
            Nuisance("luminosity", "luminosity"),
            Nuisance("tilt", "tilt"),
            Nuisance("norm", "norm", "floating" if prior == "floating" else "gaussian", correlated),
        ],
        luminosity=1.0,
        **LAYOUTS[layout],
    )


def modifiers(name, index, prior):
    logs = RATES[name] | {"tilt": TILTS[name][index]}
    free = []
    if "norm" in logs and prior == "floating":
        del logs["norm"]
        free = [{"name": "norm", "type": "normfactor", "data": None}]
    elif "norm" in logs and prior == "correlated":
        # pyhf has independent constraints only, so it gets the Cholesky basis.
        logs["tilt"] += CORRELATION * logs["norm"]
        logs["norm"] *= np.sqrt(1 - CORRELATION**2)
    return free + [
        {"name": key, "type": "normsys", "data": {"hi": np.exp(log), "lo": np.exp(-log)}}
        for key, log in logs.items()
    ]


@cache
def theirs(prior):
    """A channel per bin, since only `normsys` interpolates exponentially."""
    channels = []
    for index in range(5):
        samples = [
            {"name": name, "data": [value[index]], "modifiers": modifiers(name, index, prior)}
            for name, value in YIELDS.items()
        ]
        for name, coefficients in (("c", LINEAR), ("c_squared", QUADRATIC)):
            factor = {"name": name, "type": "normfactor", "data": None}
            samples.append(
                {
                    "name": name,
                    "data": [YIELDS["signal"][index] * coefficients[index]],
                    "modifiers": [factor, *modifiers("signal", index, prior)],
                }
            )
        channels.append({"name": f"bin{index}", "samples": samples})
    parameters = [{"name": name, "bounds": [[-100, 100]]} for name in ("c", "c_squared")]
    return pyhf.Model(
        {"channels": channels, "parameters": parameters},
        poi_name="c",
        modifier_settings={"normsys": {"interpcode": "code1"}},
    )


def their_start(model, c):
    start = model.config.suggested_init()
    start[model.config.par_slice("c")], start[model.config.par_slice("c_squared")] = [c], [c * c]
    return start


@cache
def their_profile(prior, counts, c):
    model = theirs(prior)
    _, twice_nll = pyhf.infer.mle.fit(
        [*counts, *model.config.auxdata],
        model,
        init_pars=their_start(model, c),
        fixed_params=[name in ("c", "c_squared") for name in model.config.par_names],
        return_fitted_val=True,
        tolerance=1e-10,
    )
    return float(twice_nll)


def their_asimov(prior, c):
    model = theirs(prior)
    return tuple(model.expected_actualdata(their_start(model, c)))


def assert_same_intervals(found, levels, prior, counts, best):
    def excess(c, threshold):
        return their_profile(prior, counts, c) - their_profile(prior, counts, best) - threshold

    for level, threshold in levels.items():
        edges = [brentq(excess, best, far, args=threshold, xtol=1e-5) for far in (-2.0, 4.0)]
        (piece,) = found[level]
        assert piece.converged
        assert [piece.low, piece.high] == pytest.approx(edges, rel=1e-3)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("prior", ["gaussian", "floating"])
def test_asimov_value_at_any_point(layout, prior):
    likelihood, model = ours(layout, prior), theirs(prior)
    data = [*their_asimov(prior, 0.0), *model.config.auxdata]
    at_sm = model.logpdf(their_start(model, 0.0), data)[0]
    for values in np.random.default_rng(1).normal(size=(10, 4)):
        point = dict(zip(likelihood.parameters, values, strict=True))
        same = point | {"c_squared": point["c"] ** 2}
        if prior == "floating":
            same["norm"] = np.exp(point["norm"] * RATES["background"]["norm"])
        there = model.logpdf([same[name] for name in model.config.par_names], data)[0]
        assert likelihood.asimov(point) == pytest.approx(2 * (at_sm - there), abs=1e-4)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("prior", PRIORS)
def test_profiled_asimov_value(layout, prior):
    likelihood, counts = ours(layout, prior), their_asimov(prior, 0.0)
    for c in (-1.0, -0.3, 0.2, 0.7, 2.0):
        expected = their_profile(prior, counts, c) - their_profile(prior, counts, 0.0)
        assert likelihood.profile({"c": c}).value == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("prior", "injected", "convention"),
    [("gaussian", 0.0, "median"), ("floating", 0.0, "quantile"), ("correlated", 1.5, "quantile")],
)
def test_expected_intervals(layout, prior, injected, convention):
    found = intervals(ours(layout, prior).asimov_data({"c": injected}), "c", convention=convention)
    counts = their_asimov(prior, injected)
    assert_same_intervals(found, thresholds(1, convention), prior, counts, injected)


@pytest.mark.filterwarnings("ignore:Each held-out")  # these rows have no noise
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("prior", PRIORS)
def test_observed_fit_and_intervals(layout, prior):
    data = ours(layout, prior).event_data(np.repeat(np.arange(5), OBSERVED)[:, None] + 0.5)
    counts = tuple(OBSERVED)
    best = minimize_scalar(lambda c: their_profile(prior, counts, c), bounds=(-1, 2)).x
    assert fit(data).parameters["c"] == pytest.approx(best, abs=1e-3)
    assert_same_intervals(intervals(data, "c"), thresholds(1, "wilks"), prior, counts, best)
