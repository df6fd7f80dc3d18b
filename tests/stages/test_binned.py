"""An analysis whose regions are all binned, which needs no surrogate."""

import contextlib
import json
from pathlib import Path

import numpy as np
import pytest
from analyses import contents, likelihood_of, make, small_toy
from msgspec.structs import replace

from refinable import Likelihood, RefinableError
from refinable.config import load_config
from refinable.stages.common import paths
from refinable.stages.common.job import File, leaves
from refinable.stages.likelihood.run import merge
from refinable.stages.plan import Plan

pytestmark = pytest.mark.filterwarnings("ignore::refinable.RefinableWarning")

BINS = {"energy": [0, 1, 2, 500, 600]}
REGIONS = {"forward": {"where": {"rapidity": [0, None]}, "bins": BINS}}
LEARNED = {"surrogates", "columns", "validation", "compared", "checkpoints"}


@pytest.fixture(scope="module")
def binned(tmp_path_factory):
    analysis = small_toy(tmp_path_factory.mktemp("binned"))
    with analysis.editing() as config:
        config |= {"regions": REGIONS, "learner": {"n_trees": 1}}
        config["nuisances"]["exact"] = {"kind": "formula", "ratio": "where(energy < 1, 1.03, 1)"}
        config["nuisances"]["energy_scale"] |= {"degree": 2, "exclude": ["energy_scale"]}
    likelihood_of(analysis)
    return analysis


def test_it_runs_to_the_report_without_a_surrogate(binned, tmp_path):
    analysis = binned.copy(tmp_path / "copy")
    with analysis.editing() as config:
        del config["processes"]["background"]
        config |= {"pois": ["c1"], "nuisances": {}, "feature_plots": {}}
        config["processor_options"]["features"] = ["energy"]
        config["regions"] = {"all": {"bins": {"energy": [0, 1, 9]}}}
        config["validation"] = {"compare": {"smeft": {"n_trees": 2}}}
    make(analysis, paths.REPORT)
    assert not LEARNED & {path.name for path in (analysis / "results").iterdir()}
    assert json.loads((analysis / paths.VERDICTS).read_text())["surrogates_warned"] == []
    assert "Surrogates:" not in (analysis / paths.REPORT).read_text()


def test_it_equals_the_merge_of_trained_surrogates_which_can_still_be_asked_for(binned, tmp_path):
    analysis = binned.copy(tmp_path / "copy")
    with contextlib.chdir(analysis.folder):
        unbinned = load_config(overrides={"regions": None})
        job = Plan(unbinned).job("merge", {"likelihood": "likelihood"})
        make(analysis, *(path for path in leaves(job.inputs) if "/surrogates/" in path))
        params = replace(job.params, regions=analysis.config().values["regions"])
        merge(replace(job, params=params, outputs=File("trained")))
    ours, trained = contents(binned / paths.LIKELIHOOD), contents(analysis / "trained")
    models = [json.loads(files.pop(Path("model.json"))) for files in (ours, trained)]
    assert ours == {path: data for path, data in trained.items() if "surrogates" not in path.parts}
    for process in models[1]["channels"][0]["processes"]:
        assert process["surrogates"]
        process["surrogates"] = []
    assert models[0] == models[1]


def test_its_stored_likelihood_takes_events_and_gives_each_the_ratio_of_its_bin(binned):
    likelihood = Likelihood.load(binned / paths.LIKELIHOOD)
    x = np.array([[1.5, 0, 1], [0.5, 0, 1], [1.2, 0, 2], [1.5, 0, -1], [550, 0, 1]])
    assert likelihood.with_data(observed=x[:4]).observed[0].counts.tolist() == [1, 2, 0, 0]
    point = {"c1": 0.5, "scale": 1}
    (varied,), (nominal,) = likelihood.expected_rows(point), likelihood.expected_rows({})
    assert likelihood.ratio(x[:3], point) == pytest.approx(varied[[1, 0, 1]] / nominal[[1, 0, 1]])
    assert likelihood.ratio(x[:2], {"exact": 1}) == pytest.approx([1, 1.03], abs=2e-3)
    with pytest.raises(RefinableError, match="2 of 5 events lie in no region, or in a bin without"):
        likelihood.ratio(x, point)


def test_only_a_channel_with_unbinned_events_waits_for_surrogates(tmp_path):
    analysis = small_toy(tmp_path)
    with analysis.editing() as config:
        config |= {"compare_binned": BINS, "validation": {"replicas": 4}}
        mixed = REGIONS | {"backward": {"where": {"rapidity": [None, 0]}}}
        config["channels"] = {"bins": {"regions": REGIONS}, "mixed": {"regions": mixed}}

    def waiting(rule, **wildcards):
        with contextlib.chdir(tmp_path):
            inputs = Plan(analysis.config()).job(rule, wildcards).inputs
        found = (path.split("/") for path in leaves(inputs) if path.endswith((".npz", ".png")))
        return {parts[2] for parts in found if {*LEARNED, "replicas"} & set(parts)}

    assert waiting("report") == {"mixed"}
    assert waiting("combine", likelihood="likelihood") == {"mixed"}
    assert waiting("combine", likelihood="replicas/0/likelihood") == {"mixed"}
    assert waiting("combine", likelihood="likelihood_binned") == set()
