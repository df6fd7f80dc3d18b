"""Expected bands against toys, CLs against pyhf, and the SM's p-value against its formula."""

import numpy as np
import pyhf
import pytest
from exact_likelihoods import Known, binned
from scipy.optimize import brentq
from scipy.stats import chi2, norm

from refinable.errors import RefinableWarning
from refinable.inference.expected_bands import edge_bands
from refinable.inference.interval_table import interval_entries
from refinable.inference.limits import summarise_limits
from refinable.inference.minimiser.profiler import Profiler
from refinable.inference.signal_strengths import SIGMAS, search_for
from refinable.model import Nuisance, Process, Region, Simulation, build_likelihood

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

YIELDS = np.array([900.0, 600, 300])
SIGNAL, BACKGROUND = np.array([4.0, 9, 12]), np.array([110.0, 50, 16])


def events(counts):
    return np.repeat(np.arange(len(counts)), counts)[:, None] + 0.5


def search(background=BACKGROUND):
    def simulation(yields):
        x = events([20] * 3)
        return Simulation(x, np.repeat(yields, 20) / 20_000, np.ones(60, bool))

    ratio = {"ratio": Known(["ratio"], 1, lambda x: 0 * x)}
    processes = [Process("signal", signal_strength="mu")]
    if background is not None:
        processes.append(Process("background", ratio, ["signal"], {"norm": np.log(1.15)}))
    return build_likelihood(
        processes,
        {
            "signal": simulation(SIGNAL),
            "background": simulation(0 * SIGNAL if background is None else background),
        },
        features=["x"],
        pois=["mu"],
        nuisances=[Nuisance("norm", "norm")],
        luminosity=1.0,
        regions=[Region("all", bins={"x": [0, 1, 2, 3]})],
    )


@pytest.mark.parametrize("counts", [(121, 66, 27), (112, 44, 10)], ids=["excess", "deficit"])
def test_the_cls_limit_and_the_significance_are_pyhfs(counts):
    norm_modifier = {"name": "norm", "type": "normsys", "data": {"hi": 1.15, "lo": 1 / 1.15}}
    samples = [
        {
            "name": "signal",
            "data": list(SIGNAL),
            "modifiers": [{"name": "mu", "type": "normfactor", "data": None}],
        },
        {"name": "background", "data": list(BACKGROUND), "modifiers": [norm_modifier]},
    ]
    settings = {"normsys": {"interpcode": "code1"}}
    model = pyhf.Model(
        {"channels": [{"name": "all", "samples": samples}]},
        poi_name="mu",
        modifier_settings=settings,
    )
    data = [*counts, *model.config.auxdata]
    found = search_for(search().with_data(observed=events(counts)), "mu")
    assert pyhf.infer.hypotest(found.limit, data, model) == pytest.approx(0.05, rel=0.005)
    for band, limit in enumerate(found.expected_limits):
        expected = pyhf.infer.hypotest(limit, data, model, return_expected_set=True)[1]
        assert expected[band] == pytest.approx(0.05, rel=0.005)
    p0 = pyhf.infer.hypotest(0.0, data, model, test_stat="q0", return_expected=True)
    assert [found.significance, found.expected_significance] == pytest.approx(
        norm.isf(p0), abs=0.005
    )


def test_a_blind_search_has_only_expectations_and_none_without_a_background():
    found = search_for(search(), "mu")
    assert (found.limit, found.significance) == (None, None)
    assert found.expected_significance**2 == pytest.approx(
        search().profile({"mu": 0}).value, abs=1e-3
    )
    assert search_for(search(None), "mu") is None
    with pytest.warns(RefinableWarning, match="x 2 to 3` has no simulated background"):
        search_for(search(BACKGROUND * [1, 1, 0]), "mu")


@pytest.mark.parametrize(
    "linear",
    [[0.3, 0.5, 0.9], [0.0, 0.0, 0.0], [0.02, -0.02, 0.03]],
    ids=["linear", "square", "both"],
)
def test_the_bands_are_the_quantiles_of_the_limits_in_toys(linear):
    yields, terms = 100 * YIELDS, np.column_stack([linear, [0.01, 0.03, 0.06]]) / 10
    bands = edge_bands(Profiler(binned(["c"], 2, yields, terms).data), "c")
    grid = np.linspace(-4, 4, 2001) * (0.1 if linear[0] > 0.1 else 1)
    means = yields[:, None] * (1 + terms @ [grid, grid**2])
    counts = np.random.default_rng(0).poisson(yields, (4000, 3))
    q = 2 * (means.sum(axis=0) - counts @ np.log(means))
    allowed = np.where(q < q.min(axis=1, keepdims=True) + 3.841, grid, np.nan)
    shares = norm.cdf(SIGMAS)
    for side, pick in (("low", np.nanmin), ("high", np.nanmax)):
        below = np.mean(pick(allowed, axis=1)[:, None] < bands[side], axis=0)
        assert (np.abs(below - shares) < 5 * np.sqrt(shares * (1 - shares) / 4000)).all(), below


def test_a_poi_without_a_limit_has_endless_bands():
    bands = edge_bands(Profiler(binned(["c"], 1, YIELDS, np.zeros((3, 1))).data), "c")
    assert (set(bands["low"]), set(bands["high"])) == ({-np.inf}, {np.inf})


def test_observed_data_has_the_sms_p_value_and_the_blind_expectation():
    model = binned(["a", "b"], 1, YIELDS[:2], np.eye(2))
    counts = np.array([960, 570])
    observed = model.with_data(observed=events(counts))
    found = summarise_limits(observed, interval_entries(observed, "wilks"), "median")
    q = 2 * (YIELDS[:2] - counts + counts * np.log(counts / YIELDS[:2]))
    assert found["sm_test"]["p_value"] == pytest.approx(chi2.sf(q.sum(), 2), rel=1e-3)
    assert [test["p_value"] for test in found["sm_tests"].values()] == pytest.approx(
        chi2.sf(q, 1), rel=1e-3
    )
    assert list(found["best_fit"].values()) == pytest.approx(counts / YIELDS[:2] - 1, abs=1e-4)
    upper = brentq(lambda a: 2 * 900 * (a - np.log1p(a)) - 3.841, 0, 1)
    assert found["expected"][1]["pieces"][0]["high"] == pytest.approx(upper, rel=1e-3)


def test_a_binned_twin_that_is_tighter_is_named():
    sharp, blunt = (binned(["a", "b"], 1, YIELDS[:2], np.diag([size, 1])) for size in (1, 0.5))
    for own, twin, tighter in ((blunt, sharp, {"a": 0.5}), (sharp, blunt, {})):
        found = summarise_limits(own, interval_entries(own, "median"), "median", twin)
        assert found["binned_tighter"] == pytest.approx(tighter, rel=1e-3)
