"""`bounds` in the config, from its checks to what is quoted."""

import numpy as np
import pandas as pd
import pytest
from analyses import Analysis, make

from refinable import RefinableError
from refinable.report.quoting import quoted_intervals
from refinable.storage import read_csv, read_json

CONFIG = """
luminosity: 1
pois: [mu]
bounds: {mu: [0, null]}
processor: refinable.events:TableProcessor
processor_options: {features: [x]}
processes:
  signal: {files: [signal.csv], cross_section: 0.01, signal_strength: mu}
  top: {files: [top.csv], cross_section: 0.1}
regions: {all: {bins: {x: [0, 1]}}}
data: {blind: false, observed: {files: [data.csv]}}
scans: {line: {pois: [mu]}}
channels: {only: {}}
"""


@pytest.fixture
def analysis(tmp_path):
    found, rng = Analysis(tmp_path), np.random.default_rng(0)
    (found / "config").mkdir()
    (found / "config/config.yaml").write_text(CONFIG)
    for name, count in (("signal", 1000), ("top", 2000), ("data", 85)):
        pd.DataFrame({"x": rng.random(count)}).to_csv(found / f"{name}.csv", index=False)
    return found


@pytest.mark.filterwarnings("error::refinable.RefinableWarning")
def test_a_deficit_ends_on_the_bound(analysis):
    make(analysis, "results/limits.json", "results/scans/line/contours.json")
    limits = read_json(analysis / "results/limits.json", "limits")
    assert limits["best_fit"]["mu"] == 0
    quoted = quoted_intervals(read_json(analysis / "results/intervals.json", "intervals"), None, {})
    assert [entry["pieces"][0]["low"] for entry in quoted["intervals"]] == [0, 0]
    assert "mu is bounded to [0, ∞)" in quoted["notes"][-1]
    first = read_csv(analysis / "results/scans/line/points.csv")[0]
    assert (float(first["mu"]), float(first["q"])) == pytest.approx((0, 0), abs=1e-3)


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"bounds": {"nu": [0, 1]}}, "bounds: no POI `nu`"),
        ({"bounds": {"mu": [2, 0]}}, "low under high"),
        ({"bounds": {"mu": [2, None]}}, "leave out 1, which the SM has"),
        ({"data": {"inject": {"mu": -1}}}, "leave out -1, which data.inject has"),
        ({"scans": {"a": {"pois": ["mu"], "ranges": {"mu": [-1, 1]}}}}, "scans.a.ranges has"),
        ({"toys": {"a": {"pois": ["mu"], "points": [[-2]]}}}, "toys.a.points has"),
        ({"channels": {"a": {"bounds": {"mu": [0, 2]}}}}, "all channels share this"),
    ],
)
def test_contradictions_are_refused(analysis, keys, problem):
    with analysis.editing() as config:
        config |= keys
    with pytest.raises(RefinableError, match=problem):
        analysis.config()
