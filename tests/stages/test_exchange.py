"""Imported models in the workflow, the learned bins, and the exports."""

import csv
import json

import numpy as np
import pytest
from analyses import likelihood_of, make, small_toy
from foreign_models import counting_card, written
from pyhf_exports import assert_pyhf_repeats, ends

from refinable import Likelihood, RefinableError
from refinable.events.event_sets import read_event_set
from refinable.external import LearnedBins, read_datacard, read_workspace
from refinable.external.templates import own_intervals, plain_barlow_beeston
from refinable.report.summary import interval_text
from refinable.stages.common import paths
from refinable.stages.plan import Plan

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

LINES = "background_norm lnN - 1.2", "side gmN 400 - 5", "eff rateParam a s 1", "eff param 1 0.05"


def stored(analysis, path):
    return json.loads((analysis / path).read_text())


def with_a_card(folder, observed=2300, **changes):
    """The toy with a region that measures its background, and a signal strength of its own."""
    analysis = small_toy(folder)
    written(analysis / "card.txt", counting_card(observed, 300, 2000, *LINES))
    with analysis.editing() as config:
        del config["nuisances"]["energy_scale"]
        config["pois"] = ["c1", "mu"]
        config["external"] = {"legacy": {"datacard": "card.txt", "rename": {"r": "mu"}}}
        config["feature_plots"] = {}
        config |= changes
    return analysis


def observing(analysis):
    files = {"files": ["results/samples/background/0.parquet"]}
    with analysis.editing() as config:
        config["luminosity"] = 8  # at which 4,000 events are expected
        config["processes"]["background"]["generate"]["options"] = {}
    make(analysis, *files["files"])
    (analysis / files["files"][0]).rename(analysis / "data.parquet")
    with analysis.editing() as config:
        config["processes"]["background"]["generate"]["events"] = 3000
        config["processes"]["background"]["generate"]["options"] = {"mean_energy": 0.99}
        config["data"] = {"blind": False, "observed": {"files": ["data.parquet"]}}
    return analysis


@pytest.mark.long
def test_every_result_includes_an_imported_model(tmp_path):
    toys = {"few": {"pois": ["mu"], "points": [[1.0]], "toys": 20, "batches": 1}}
    scans = {"mu": {"pois": ["mu"], "curves": ["profiled"]}}
    bins = {"most": 3, "synchronise": True}
    analysis = observing(with_a_card(tmp_path, 2600, toys=toys, scans=scans, learned_bins=bins))
    make(analysis, paths.REPORT)
    entries = stored(analysis, paths.INTERVALS)["intervals"]
    own = next(e for e in entries if (e["poi"], e["level"], e["other_pois"]) == ("mu", 68, "fixed"))
    model = Likelihood.load(analysis / paths.LIKELIHOOD)
    alone = read_datacard(analysis / "card.txt")
    assert set(model.parameters) - set(model.without_external().parameters) == {"mu", "side", "eff"}
    point = {"background_norm": 0.5, "side": 390, "eff": 1.02}
    shared = model.without_external().data({"background_norm": 0.5}) - 0.5**2
    assert model.data(point | {"mu": 2}) == pytest.approx(shared + alone.data(point | {"r": 2}))
    assert own["pieces"][0]["low"] < 2 < own["pieces"][0]["high"]
    impacts = stored(analysis, paths.IMPACTS)
    assert impacts["impacts"]["mu"][0]["nuisance"] == "background_norm"
    assert impacts["breakdown"]["mu"]["parts"]["legacy"] > 0.2
    rows = {
        (r["region"], r["process"]): r for r in csv.DictReader((analysis / paths.YIELDS).open())
    }
    assert float(rows["a", "(total)"]["before_fit"]) == pytest.approx(2300)
    assert float(rows["a", "(total)"]["after_fit"]) == pytest.approx(2600, abs=0.5)
    assert all(
        test["passed"] for test in stored(analysis, paths.CLOSURE)["tests"] if test["poi"] == "mu"
    )
    assert stored(analysis, paths.TOYS.format(study="few"))["points"][0]["failed"] == 0
    assert stored(analysis, paths.GOODNESS_OF_FIT)["parts"]["saturated"]["p_value"] > 0.05
    page, table = (analysis / paths.REPORT).read_text(), stored(analysis, paths.SYNCHRONISATION)
    assert "includes the imported legacy" in page
    assert interval_text([table["rows"][0]["intervals"][2]]) in page.split("Beside Combine")[1]


def test_a_misfit_in_an_imported_bin_spoils_the_goodness_of_fit(tmp_path):
    external = {"legacy": {"datacard": "card.txt", "fixed": {"r": 1, "side": 400}}}
    analysis = observing(with_a_card(tmp_path, 9000, pois=["c1"], external=external))
    make(analysis, paths.GOODNESS_OF_FIT)
    assert stored(analysis, paths.GOODNESS_OF_FIT)["parts"]["saturated"]["p_value"] < 0.01


def test_adding_one_changes_no_job_before_the_merge(tmp_path, monkeypatch):
    analysis = with_a_card(tmp_path)
    monkeypatch.chdir(tmp_path)
    after = Plan(analysis.config())
    with analysis.editing() as config:
        config |= {"pois": ["c1"], "external": {}}
    before = Plan(analysis.config())
    for rule in ("weights", "train", "evaluate"):
        wildcards = {"process": "signal", "name": "smeft"}
        assert after.message(rule, wildcards) == before.message(rule, wildcards)
    message = after.message("read_external", {"name": "legacy"})
    written(analysis / "card.txt", counting_card(1, 1, 1))
    assert Plan(after.config).message("read_external", {"name": "legacy"}) != message


def test_while_blind_it_has_asimov_data_also_beside_channels(tmp_path):
    regions = {"all": {"bins": {"energy": [0, 1, 5]}}}
    data = {"inject": {"mu": 2, "eff": 1.1}}
    analysis = with_a_card(tmp_path, 9000, regions=regions, channels={"a": {}}, data=data)
    assert own_intervals(likelihood_of(analysis), "mu")[1] == pytest.approx(2, abs=1e-3)
    assert Likelihood.load(analysis / "results/external/legacy").external[0].observed is None


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"rename": {}}, r"its POI r is none of `pois`"),
        ({"rename": {"r": "mu", "sid": "x"}}, "no parameter sid. Did you mean `side`"),
        ({"workspace": "card.txt"}, "give one file"),
    ],
)
def test_a_wrong_entry_is_refused(tmp_path, entry, message):
    analysis = with_a_card(tmp_path)
    with analysis.editing() as config:
        config["external"]["legacy"] |= entry
        config["processes"]["background"]["signal_strength"] = "mu"
    with pytest.raises(RefinableError, match=rf"external\.legacy: .*{message}"):
        make(analysis, "results/external/legacy")


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    analysis = small_toy(tmp_path_factory.mktemp("exported"))
    with analysis.editing() as config:
        config["learned_bins"] = {"most": 16, "effective_events": 100}
        config["compare_binned"] = "learned"
        config["nuisances"]["lumi"]["correlated_with"] = {"scale": 0.5}
        config["nuisances"]["background_norm"]["prior"] = "floating"
        config["regions"] = {"signal": {"where": {"rapidity": [None, 1]}}}
        config["regions"]["control"] = {
            "where": {"rapidity": [1, None]},
            "bins": {"rapidity": [1, 2, 9]},
        }
        config["overflow"] = {"energy": 3}
        config["data"] = {"inject": {"c2": 0.1}}
        config["feature_plots"] = {}
    exports = paths.WORKSPACE_FILES[0], paths.DATACARD_FILES[0]
    make(analysis, paths.BINNED_LIKELIHOOD, paths.SYNCHRONISATION, *exports)
    return analysis


def test_the_learned_bins_keep_the_reach_and_enough_events(exported):
    unbinned, twin = (
        Likelihood.load(exported / p) for p in (paths.LIKELIHOOD, paths.BINNED_LIKELIHOOD)
    )
    for poi in unbinned.pois:
        assert np.ptp(ends(twin, poi)) == pytest.approx(np.ptp(ends(unbinned, poi)), rel=0.15)
    (channel,) = twin.channels
    assert len(channel.expected) == 2 + 16
    assert channel.expected.sum() == pytest.approx(5000)
    assert (channel.expected / channel.columns[channel.width])[2:-1].min() > 99.9


def test_the_bins_apply_to_new_events(exported):
    bins, rng = LearnedBins.load(exported / paths.LEARNED_BINS), np.random.default_rng(0)
    x = {"energy": rng.exponential(1, 20000), "cosine": rng.uniform(-1, 1, 20000)}
    found = np.bincount(bins.bins_of(x | {"rapidity": rng.normal(size=20000)}))
    (channel,) = Likelihood.load(exported / paths.LEARNED_LIKELIHOOD).channels
    simulated = channel.expected * channel.columns[channel.fraction_of("signal")]  # of weight 1
    assert bins.labels() == channel.partition.labels
    assert np.abs((found / 5 - simulated) / np.sqrt(1.2 * simulated)).max() < 3.5


def test_pyhf_repeats_our_intervals_with_the_script_that_comes_along(exported):
    assert_pyhf_repeats(exported, "c1", share=0.01)


@pytest.mark.parametrize(
    ("read", "path"),
    [(read_workspace, paths.WORKSPACE_FILES[0]), (read_datacard, paths.DATACARD_FILES[0])],
)
def test_export_and_import_again_is_the_same_model(exported, read, path):
    ours = plain_barlow_beeston(Likelihood.load(exported / paths.LEARNED_LIKELIHOOD))
    again = read(exported / path)
    assert again.sm == ours.sm
    along, across = np.sqrt(0.375) + np.sqrt(0.125), np.sqrt(0.375) - np.sqrt(0.125)
    for point, theirs in [
        ({"c1": 0.7, "c2": -0.4}, None),
        ({"energy_scale": -1}, None),
        ({"background_norm": 2}, {"background_norm": 1.2**2}),
        ({"lumi": across, "scale": along}, {"scale_decorrelated": 1}),
    ]:
        means = again.expected_external(theirs or point)[0].counted
        assert sorted(means) == pytest.approx(sorted(ours.expected_rows(point)[0]), rel=1e-5)
    data = ours.expected_rows({"c2": 0.1})[0]
    assert sorted(again.external[0].observed) == pytest.approx(sorted(data))
    for poi in ours.pois:
        assert ends(again, poi) == pytest.approx(
            ends(ours, poi), abs=0.01 * np.ptp(ends(ours, poi))
        )


def test_a_table_leads_from_our_intervals_to_the_other_tools(exported):
    table = stored(exported, paths.SYNCHRONISATION)
    assert table["columns"][2::2] == ["plain Barlow–Beeston", "pyhf's own fit"]
    for row in table["rows"]:
        widths = [piece["high"] - piece["low"] for piece in row["intervals"]]
        assert widths[3:] == pytest.approx([widths[2]] * 2, rel=0.02)
        assert widths[1] > widths[2]


def test_only_held_out_events_fill_the_bins_of_observed_data(tmp_path):
    analysis = observing(with_a_card(tmp_path, pois=["c1"], external={}, held_out=0.5))
    with analysis.editing() as config:
        config["learned_bins"] = {"most": 5}
    make(analysis, paths.WORKSPACE_FILES[0])
    (channel,) = Likelihood.load(analysis / paths.LEARNED_LIKELIHOOD).channels
    assert channel.expected.sum() == pytest.approx(4000)
    assert channel.statistics.mean_weights["signal"] == pytest.approx(2 * 0.8, rel=0.1)
    events = read_event_set(analysis / "results/events/data.observed/nominal.parquet")
    counts = np.bincount(LearnedBins.load(analysis / paths.LEARNED_BINS).bins_of(events.x))
    assert stored(analysis, paths.WORKSPACE_FILES[0])["observations"][0]["data"] == counts.tolist()
