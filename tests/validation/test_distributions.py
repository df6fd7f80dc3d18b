"""Histograms of the model and the data, against sums that the test makes itself."""

from dataclasses import replace

import fitted_models as models
import numpy as np
import pytest

from refinable.errors import RefinableError
from refinable.inference.information import information_by_row
from refinable.inference.interval_table import interval_entries
from refinable.model import Region
from refinable.validation.axes import robust_edges
from refinable.validation.data.distributions import distributions, yield_rows
from refinable.validation.data.placement import opened, place
from refinable.validation.feature_ratios import feature_ratios

pytestmark = pytest.mark.filterwarnings("ignore::refinable.errors.RefinableWarning")


def by_name(histograms):
    return {(each.region, each.name): each for each in histograms}


def counted(histogram, values, weights=None):
    edges = histogram.edges
    return np.histogram(np.clip(values.astype(float), edges[0], edges[-1]), edges, weights=weights)[
        0
    ]


def total(prediction):
    return np.sum(list(prediction.stack.values()), axis=0)


def test_before_the_fit_the_stack_is_the_simulation_and_the_band_its_priors_and_size():
    likelihood, simulations = models.model(np.random.default_rng(0), simulation_statistics=False)
    found = by_name(distributions(likelihood, [place(likelihood.channels[0], simulations)]))
    assert set(found) == {("all", name) for name in (*models.FEATURES, "events", "c", "d")}
    cosine = found["all", "cosine"]
    assert (cosine.data, cosine.after) == (None, None)
    for name, own in simulations.items():
        assert cosine.before.stack[name] == pytest.approx(
            counted(cosine, own.x[:, 1], 1000 * own.weight)
        )
    x = np.vstack([own.x for own in simulations.values()])
    weight = 1000 * np.concatenate([own.weight for own in simulations.values()])
    share = likelihood.channels[0].columns[likelihood.channels[0].fraction_of("signal")]
    share = np.roll(share, len(simulations["signal"].x))  # the likelihood sorts its processes
    effects = (0.05, 0.2 * (1 - share), share * models.tilt(x)[:, 0])
    variance = sum(counted(cosine, x[:, 1], weight * effect) ** 2 for effect in effects)
    variance += counted(cosine, x[:, 1], weight**2)
    assert cosine.before.error == pytest.approx(np.sqrt(variance), rel=1e-3)
    # The score of c is the signal's share times 0.2·energy.
    score = found["all", "c"]
    assert total(score.before) == pytest.approx(
        counted(score, share * 0.2 * x[:, 0], weight), abs=1
    )


@pytest.mark.parametrize("regions", [(), models.MIXED], ids=["events", "bins and events"])
def test_each_process_has_the_error_of_its_own_nuisances_and_events(regions):
    rng = np.random.default_rng(0)
    likelihood, simulations = models.model(rng, regions=regions, simulation_statistics=False)
    histograms = distributions(likelihood, [place(likelihood.channels[0], simulations)])
    rows = [row for row in yield_rows(histograms) if row[2] in simulations]
    assert len(rows) == 2 * max(len(regions), 1)
    for _, region, process, events, error, *_ in rows:
        own = simulations[process]
        inside = (own.x[:, 0] < 0.6) == (region == "low") if regions else slice(None)
        weight = 1000 * own.weight[inside]
        effect = (
            0.2 * events if process == "background" else weight @ models.tilt(own.x[inside])[:, 0]
        )
        assert error == pytest.approx(
            np.sqrt((0.05 * events) ** 2 + effect**2 + weight @ weight), rel=0.02
        )


def test_the_prediction_at_a_limit_is_the_likelihoods():
    likelihood, simulations = models.model(np.random.default_rng(0))
    placed = place(likelihood.channels[0], simulations)
    energy = by_name(distributions(likelihood, [placed], limits={"c": 0.7}))["all", "energy"]
    expected = counted(energy, placed.x[:, 0], likelihood.expected_rows({"c": 0.7})[0])
    assert energy.before.at_limit["c"] == pytest.approx(expected, rel=1e-4)
    assert expected[-1] > 1.2 * total(energy.before)[-1]


@pytest.mark.parametrize("regions", [(), models.MIXED], ids=["events", "bins and events"])
def test_after_the_fit_the_model_follows_the_data(regions):
    rng = np.random.default_rng(1)
    x = models.data(rng, c=2.0)
    model = models.model(rng, 8000, regions=regions, overflow={"energy": 5})
    likelihood, placed, fit = models.unblinded(*model, x)
    histograms = distributions(likelihood, placed, fit)
    region, low = ("high", 0.6) if regions else ("all", 0)
    energy = by_name(histograms)[region, "energy"]
    assert energy.data == list(counted(energy, x[x[:, 0] >= low, 0]))
    assert sum(by_name(histograms)[region, "c"].data) == sum(energy.data)

    def chi2(prediction):
        return np.sum((energy.data - total(prediction)) ** 2 / total(prediction))

    assert chi2(energy.after) < 2 * len(energy.data) < chi2(energy.before) / 3
    rows = [row for row in yield_rows(histograms) if row[2] == "(total)"]
    fitted = likelihood.expected_rows(fit.fit.data.named(fit.fit.values))[0].sum()
    assert sum(row[5] for row in rows) == pytest.approx(fitted, rel=0.01)
    assert sum(row[3] for row in rows) == pytest.approx(likelihood.channels[0].expected.sum())
    if not regions:  # with a free rate, the yield is as well known as the data counts it
        assert rows[0][6] == pytest.approx(np.sqrt(len(x)), rel=0.15)


def test_while_blind_nothing_depends_on_the_data_outside_the_control_regions():
    rng = np.random.default_rng(2)
    model, x = models.model(rng, regions=models.MIXED), models.data(rng)
    low = x[x[:, 0] < 0.6]
    with_all, without = (distributions(*models.unblinded(*model, e, ["low"])) for e in (x, low))
    assert with_all == without
    assert {each.region for each in with_all if each.data} == {"low"}
    assert by_name(with_all)["low", "bin"].data == list(np.histogram(low[:, 1], 4, (-1, 1))[0])
    placed = [place(model[0].channels[0], model[1])]
    assert opened(model[0], placed) is None


def test_other_events_than_the_likelihoods_are_refused():
    likelihood, simulations = models.model(np.random.default_rng(3), 200)
    own = simulations["signal"]
    simulations["signal"] = replace(own, held_out=np.arange(len(own.x)) > 0)
    with pytest.raises(RefinableError, match="Merge again"):
        place(likelihood.channels[0], simulations)


def test_a_pois_information_lies_where_its_score_is_large():
    likelihood, simulations = models.model(
        np.random.default_rng(4), 20000, simulation_statistics=False
    )
    # Without nuisances and with many events, it is the Fisher information.
    channel = likelihood.channels[0]
    channel = replace(channel, expected=1e4 * channel.expected)
    likelihood = type(likelihood)([channel], likelihood.pois, likelihood.priors)
    rows = information_by_row(likelihood, interval_entries(likelihood, "median")[:2])
    placed = place(channel, simulations)
    energy = by_name(distributions(likelihood, [placed], None, rows))["all", "energy"]
    share = channel.columns[channel.fraction_of("signal")]
    score, root = share * placed.x[:, 0], np.sqrt(placed.weight)
    mimicked = np.column_stack([np.ones(len(share)), share, share * placed.x[:, 1]])
    left = score - mimicked @ np.linalg.lstsq(mimicked * root[:, None], score * root)[0]
    expected = counted(energy, placed.x[:, 0], placed.weight * left**2)
    assert energy.information["c"] == pytest.approx(expected / expected.sum(), abs=0.003)


def test_one_event_stretches_no_axis():
    values = np.random.default_rng(5).exponential(1, 500)
    values[0], values[1] = 1e6, np.nan
    assert robust_edges(values, np.ones(500))[-1] < 8
    assert robust_edges(np.tile([2.0, 3, 5], 50), np.ones(150)).tolist() == [
        1.5,
        2.5,
        3.5,
        4.5,
        5.5,
    ]
    assert robust_edges(np.ones(9), np.ones(9)) is None


def test_the_error_of_a_ratio_is_its_scatter():
    rng, pulls = np.random.default_rng(6), []
    for _ in range(30):
        values, nominal = rng.uniform(size=4000), rng.uniform(0.5, 1.5, 4000)
        found = feature_ratios(values, nominal, {"up": nominal * rng.normal(1.2, 0.5, 4000)})
        ratio, error = found.ratios["up"]
        pulls += list((ratio - 1.2) / error)
    assert np.std(pulls) == pytest.approx(1, abs=0.1)


def test_a_region_without_simulated_events_has_yields_of_zero_and_no_panels():
    regions = [Region("all", {"cosine": [None, 2]}), Region("none", {"cosine": [2, None]})]
    likelihood, simulations = models.model(np.random.default_rng(7), 200, regions=regions)
    found = distributions(likelihood, [place(likelihood.channels[0], simulations)])
    (empty,) = (each for each in found if each.region == "none")
    assert (empty.kind, total(empty.before).tolist()) == ("yield", [0.0])
