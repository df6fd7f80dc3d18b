"""Channels and years in one config."""

import json

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from analyses import jobs_in, likelihood_of, make, one_process_toy, small_toy

from refinable import Likelihood
from refinable.errors import RefinableError, RefinableWarning
from refinable.examples import toy
from refinable.model.combination import reuse_factors

pytestmark = pytest.mark.usefixtures("warm_jobs")

POINTS = ({"c1": 0.4}, {"c2": -0.3}, {"c1": -0.3, "c2": 0.2, "scale": 1})
BINS = {"all": {"bins": {"energy": [0, 0.5, 1.5, 9], "cosine": [-1, 0, 1]}}}


def cut(low, high):
    return {"processor_options": {"cuts": {"rapidity": [low, high]}}}


@pytest.mark.parametrize(
    ("statistics", "regions"), [(False, {}), (True, {}), (True, BINS)], ids=["paper", "all", "bins"]
)
def test_two_channels_of_half_the_luminosity_equal_one(tmp_path, statistics, regions):
    """They have the same simulated events, which are therefore not twice as many."""
    analysis = one_process_toy(tmp_path)
    with analysis.editing() as config:
        config |= {"simulation_statistics": statistics, "regions": regions}
    whole = likelihood_of(analysis)
    expected = [whole.profile(point).value for point in POINTS]
    with analysis.editing() as config:
        config["channels"] = {"early": {"luminosity": 5}, "late": {"luminosity": 5}}
    halves = likelihood_of(analysis)
    assert [channel.name for channel in halves.channels] == ["early", "late"]
    assert [halves.profile(point).value for point in POINTS] == pytest.approx(
        expected, rel=0.01 if statistics else 1e-4
    )


def test_an_event_counts_with_its_weight_in_all_channels():
    ids = np.arange(4, dtype=np.uint64)
    factors = reuse_factors(
        {
            ("a", "signal"): (ids[:2], np.ones(2)),
            ("b", "signal"): (ids[1:3], np.full(2, 3.0)),
            ("b", "other"): (ids[3:], np.ones(1)),
        }
    )
    assert list(factors.values()) == pytest.approx([(1 + 4) / 2, (12 + 9) / 18, 1])


def test_channels_differ_in_all_but_their_parameters_and_end_in_one_report(tmp_path):
    analysis = small_toy(tmp_path)
    with analysis.editing() as config:
        lumi = config["nuisances"].pop("lumi")
        config["data"] = {"inject": {"c1": 0.2}}
        config["channels"] = {
            "forward": cut(0, None)
            | {"nuisances": {"lumi_a": lumi | {"correlated_with": {"lumi_b": 0.5}}}},
            "backward": {
                "luminosity": 20,
                "processor_options": {"features": ["energy"], "cuts": {"rapidity": [-1, 0]}},
                "nuisances": {"lumi_b": lumi, "energy_scale": None},
            },
            "control": cut(None, -1)
            | {"processes": {"signal": None}, "nuisances": {"energy_scale": None, "scale": None}},
        }
    make(analysis, "results/report.html")
    whole = Likelihood.load(analysis / "results/likelihood")
    assert whole.injected == {"c1": 0.2}
    places = [whole.parameters.index(name) for name in ("lumi_a", "lumi_b")]
    assert whole.prior_covariance[*places] == 0.5
    point = {"c1": 0.3, "background_norm": 0.5}
    parts = [
        Likelihood.load(path) for path in analysis.folder.glob("results/channels/*/likelihood")
    ]
    alone = sum(p.asimov({n: v for n, v in point.items() if n in p.parameters}) for p in parts)
    assert whole.asimov(point) == pytest.approx(alone - 2 * 0.5**2)  # the prior counts once
    tests = json.loads((analysis / "results/closure.json").read_text())["tests"]
    assert {"poi", "nuisance", "factorisation"} <= {test["kind"] for test in tests}
    assert all(test["passed"] for test in tests)
    page = (analysis / "results/report.html").read_text()
    assert "forward alone" in page
    assert "control alone" not in page


def test_observed_events_in_two_channels_are_warned_of(tmp_path):
    analysis = one_process_toy(tmp_path)
    toy.generate(analysis / "observed.parquet", events=4000, seed=1)
    table = pq.read_table(analysis / "observed.parquet", columns=list(toy.FEATURES))
    pq.write_table(table, analysis / "observed.parquet")
    with analysis.editing() as config:
        config["data"] = {"observed": {"files": ["observed.parquet"]}, "blind": False}
        config["channels"] = {"low": cut(None, 0.5), "high": cut(0, None)}
    rapidity = table["rapidity"].to_numpy()
    shared = np.sum((rapidity >= 0) & (rapidity < 0.5))
    with pytest.warns(RefinableWarning, match=f"high and low overlap in {shared} observed"):
        assert len(likelihood_of(analysis).observed) == 2


def test_an_event_in_two_files_is_known_by_its_numbers(tmp_path):
    analysis = one_process_toy(tmp_path)
    for name, first in (("a", 0), ("b", 3970)):
        path = analysis / f"{name}.parquet"
        toy.generate(path, events=4000, seed=first)
        table = pd.read_parquet(path, columns=list(toy.FEATURES))
        table.assign(run=1, luminosityBlock=2, event=first + np.arange(4000)).to_parquet(path)
    with analysis.editing() as config:
        config["data"] = {"blind": False}
        config["channels"] = {n: {"data": {"observed": {"files": [f"{n}.parquet"]}}} for n in "ab"}
    with pytest.warns(RefinableWarning, match="a and b overlap in 30 observed"):
        likelihood_of(analysis)
    with analysis.editing() as config:
        del config["channels"]
        config["data"]["observed"] = {"files": ["a.parquet", "b.parquet"]}
    with pytest.raises(RefinableError, match=r"30 of the 8000 selected events repeat.*run"):
        likelihood_of(analysis)


def test_a_new_channel_retrains_nothing_and_reads_only_its_own_files(tmp_path):
    analysis = one_process_toy(tmp_path)
    with analysis.editing() as config:
        config["channels"] = {"early": cut(0, None)}
    analysis.snakemake("results/likelihood")

    def due():
        return jobs_in(analysis.snakemake("--dry-run", "results/likelihood"))

    def own_jobs(name):
        steps = ("weights", "train", "evaluate")
        jobs = {f"{step} /channels/{name} signal {n}" for step in steps for n in ("smeft", "scale")}
        return jobs | {
            f"derive /channels/{name} signal nominal",
            f"merge /channels/{name} likelihood",
        }

    with analysis.editing() as config:
        config["channels"]["late"] = cut(None, 0) | {"processes": {"signal": {"cross_section": 1}}}
    assert due() == own_jobs("late") | {"combine likelihood"}
    with analysis.editing() as config:
        config["channels"]["late"]["processes"]["signal"]["generate"] = {"events": 3000}
    reading = {job.rpartition(" ")[0] for job in due() - own_jobs("late") - {"combine likelihood"}}
    assert reading == {"generate /channels/late signal", "skim /channels/late signal"}
    assert "of signal in late: not made yet" in analysis.command("refinable", "status")


@pytest.mark.parametrize(
    ("channel", "message"),
    [
        ({"scans": {}}, "channels.one.scans: all channels share this"),
        ({"data": {"blind": False}}, "channels.one.data.blind: all channels share this"),
        ({"luminosty": 3}, "channels.one: .*luminosity"),
        ({"processes": {"signal": {"smeft": False}}}, "no process depends on the POI `c1`"),
        ([1], "channels.one"),
    ],
)
def test_a_fault_in_a_channel_is_named(tmp_path, channel, message):
    analysis = one_process_toy(tmp_path)
    with analysis.editing() as config:
        config["channels"] = {"one": channel}
    with pytest.raises(RefinableError, match=message):
        analysis.config()
