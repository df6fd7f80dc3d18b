"""A process without selected events is warned of, and changes no result."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from analyses import Analysis, contents, likelihood_of, make

from refinable import Likelihood, RefinableError, RefinableWarning
from refinable.cli import main
from refinable.stages.common.empty_processes import without_empty_processes
from refinable.stages.common.job import leaves
from refinable.stages.plan import Plan
from refinable.storage import read_json

pytestmark = pytest.mark.filterwarnings("ignore::refinable.RefinableWarning")

FINDING = "passes the cut `x >= 0`, which 300 reach"
CONFIG = """
luminosity: 1
pois: [mu]
processor: refinable.events:TableProcessor
processor_options: {features: [x], cuts: {x: [0, null]}}
learner: {n_trees: 3}
processes:
  signal: {files: [signal.csv], cross_section: 0.05, signal_strength: mu}
  top: {files: [top.csv], cross_section: 0.2}
  rare: {files: [rare.csv], cross_section: 0.1}
nuisances:
  lumi: {kind: luminosity, uncertainty: 0.02}
  tilt: {kind: weights, processes: [top, rare], points: {up: 1}}
"""


@pytest.fixture
def analysis(tmp_path):
    found, rng = Analysis(tmp_path / "with"), np.random.default_rng(0)
    (found / "config").mkdir(parents=True)
    (found / "config/config.yaml").write_text(CONFIG)
    for name, scale in (("signal", 2), ("top", 1), ("rare", -1)):
        x = scale * rng.exponential(1, 300)
        table = pd.DataFrame({"x": x, "weight": 1.0, "up": 1 + 0.03 * abs(x)})
        table.to_csv(found / f"{name}.csv", index=False)
    return found


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"regions": {"all": {"bins": {"x": [0, 1, 9]}}}},
        {"ratios": {"form": "sequential", "order": ["rare", "signal", "top"]}},
        {"ratios": {"form": "total"}},
    ],
    ids=["unbinned", "binned", "sequential", "total"],
)
def test_the_likelihood_is_that_of_a_config_without_it(analysis, tmp_path, keys):
    with analysis.editing() as config:
        config |= keys
    without = analysis.copy(tmp_path / "without")
    with without.editing() as config:
        del config["processes"]["rare"]
        config["nuisances"]["tilt"]["processes"] = ["top"]
        if "order" in config.get("ratios", {}):
            config["ratios"]["order"].remove("rare")
    with pytest.warns(RefinableWarning, match=FINDING):
        likelihood_of(analysis)
    likelihood_of(without)
    assert contents(analysis / "results/likelihood") == contents(without / "results/likelihood")


def test_the_checks_and_fits_run_though_a_channel_has_no_signal(analysis):
    with analysis.editing() as config:
        config["nuisances"]["own"] = {"kind": "weights", "processes": ["rare"], "points": {"up": 1}}
        control = {
            "processor_options": {"cuts": {"x": [None, 0]}},
            "regions": {"all": {"bins": {"x": [-9, 0]}}},
        }
        config["channels"] = {"search": {}, "control": control}
    with contextlib.chdir(analysis.folder):
        report = Plan(analysis.config()).job("report", {})
        make(analysis, report.inputs.closure, *leaves(report.inputs.channels))
        shown = without_empty_processes("report", report).inputs.channels["search"].surrogates
    assert [each.summary.rpartition("validation/")[2] for each in shown] == [
        "top/ratio.json",
        "top/tilt.json",
    ]
    control, search = Likelihood.load(analysis / "results/likelihood").channels
    assert (list(search.yields), list(control.yields)) == (["signal", "top"], ["rare"])
    (piece,) = read_json(analysis / "results/intervals.json", "intervals")["intervals"][0]["pieces"]
    assert piece["low"] < 1 < piece["high"]


def test_what_cannot_do_without_its_events(analysis):
    with analysis.editing() as config:
        config["ratios"] = {"signal": "rare"}
    with pytest.raises(RefinableError, match="classified against a process that has no selected"):
        likelihood_of(analysis)
    with analysis.editing() as config:
        config["ratios"] = {"signal": "top"}
        config["processes"]["rare"]["signal_strength"] = "mu"
        del config["processes"]["signal"]
    with pytest.raises(RefinableError, match="nothing measures mu, since rare has no selected"):
        likelihood_of(analysis)
    with analysis.editing() as config:
        config["nuisances"]["other"] = {"kind": "sample", "samples": {"top": {"files": "rare.csv"}}}
    with pytest.raises(RefinableError, match=r"top/other.*a nuisance cannot all take away"):
        likelihood_of(analysis)


def test_check_warns_and_passes_unless_it_is_the_signal(analysis, capsys):
    with contextlib.chdir(analysis.folder):
        assert main(["check"]) == 0
        assert f"no event of rare {FINDING}" in capsys.readouterr().err
        with analysis.editing() as config:
            config["processes"]["signal"]["files"] = ["rare.csv"]
        assert main(["check"]) == 1
        assert "no process that depends on mu has a selected event" in capsys.readouterr().err
