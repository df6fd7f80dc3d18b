"""With over eight POIs, several jobs find what one job would."""

import numpy as np
import pandas as pd
import pytest
import yaml
from analyses import Analysis, make, stored

from refinable import RefinableError
from refinable.stages.inference import plan
from refinable.stages.plan import Plan
from refinable.validation.chain import closure

POIS = [f"c{n}" for n in (8, 7, 6, 5, 4, 3, 2, 1, 0)]
RESULTS = ["intervals.json", "limits.json", "directions.json", "impacts/impacts.json"]


@pytest.fixture
def analysis(tmp_path, monkeypatch):
    """Each coefficient acts linearly in a bin of its own, and `tilt` has a cube that is missed."""
    for name in ("pulls", "correlations", "impacts", "breakdown"):
        monkeypatch.setattr(f"refinable.plots.nuisances.plot_{name}", lambda *_: None)
    found, x = Analysis(tmp_path), np.tile(np.arange(10) + 0.5, 400)
    weights = {
        f"{poi}_{at}": 1 + 0.1 * v * (x // 1 == int(poi[1]))
        for poi in POIS
        for at, v in (("1", 1), ("m1", -1))
    }
    tilt = {"up": np.exp(0.004 * x + 0.03 * (x < 1)), "down": np.exp(-0.004 * x)}
    pd.DataFrame({"x": x} | weights | tilt).to_csv(found / "top.csv", index=False)
    pd.DataFrame({"x": np.append(x, x[x < 1][:30])}).to_csv(found / "data.csv", index=False)
    config = {
        "luminosity": 1,
        "pois": POIS,
        "processor": "refinable.events:TableProcessor",
        "processor_options": {"features": ["x"]},
        "processes": {"top": {"files": ["top.csv"], "cross_section": 4, "smeft": {"degree": 1}}},
        "nuisances": {
            "tilt": {"kind": "weights", "points": {"up": 1, "down": -1}, "symmetrise": True}
        },
        "regions": {"all": {"bins": {"x": list(range(11))}}},
        "simulation_statistics": False,
        "data": {"blind": False, "observed": {"files": ["data.csv"]}},
    }
    (found / "config").mkdir()
    (found / "config/config.yaml").write_text(yaml.safe_dump(config))
    return found


def numbers(content, path=""):
    """Every value of a result, by its path of keys."""
    if not isinstance(content, dict | list):
        return {path: content}
    items = content.items() if isinstance(content, dict) else enumerate(content)
    return {
        key: value for name, own in items for key, value in numbers(own, f"{path}/{name}").items()
    }


@pytest.mark.filterwarnings("ignore::refinable.RefinableWarning")
def test_the_batches_give_the_results_of_one_job_and_closure_those_of_whole_fits(
    analysis, monkeypatch
):
    def results():
        make(analysis, *(f"results/{name}" for name in (*RESULTS, "closure.json")))
        return [numbers(stored(analysis, name)) for name in RESULTS], stored(
            analysis, "closure.json"
        )

    shared, stepped = results()
    assert len(list((analysis / "results/pois").iterdir())) == 3
    with pytest.raises(RefinableError, match="no batch 3"):
        Plan(analysis.config()).job("poi_batch", {"batch": "3"})
    for module in (plan, closure):
        monkeypatch.setattr(module, "MANY_POIS", 100)
    alone, fitted = results()
    for ours, theirs in zip(shared, alone, strict=True):
        assert ours == pytest.approx(theirs, abs=1e-3)
    pairs = [
        pair
        for pair in zip(stepped["tests"], fitted["tests"], strict=True)
        if pair[0]["kind"] == "nuisance"
    ]
    assert {ours["error"] is None for ours, _ in pairs} == {True, False}
    for ours, theirs in pairs:
        assert ours["bias"] == pytest.approx(theirs["bias"], abs=1e-3)
