"""The figures that docs/study.md sets against the paper's, from `study.py paper`'s results."""

from pathlib import Path

import harness
import numpy as np

from refinable import Likelihood
from refinable.storage import read_json

RESULTS = Path("build/today_paper/results")
POINTS = {
    "scale": ["scale_muR = 1, scale_muF = 1", "scale_muR = -1, scale_muF = -1"],
    **{name: [f"{name} = 1"] for name in ("shower", "jes", "btag_heavy", "btag_light", "lepton")},
}
# Those that the paper singles out; they are shown beside the two with the largest effect.
FEATURES = {"scale": ["pt_top"], "jes": ["pt_ttbar", "m_ttbar"]}


def variations():
    """Changes of the simulation, in the deciles of each feature."""
    for name, points in POINTS.items():
        stored = read_json(RESULTS / f"validation/ttbar/{name}.json", "diagnostics")
        for point in points:
            (rate,) = (entry["observed"] for entry in stored["rates"] if entry["point"] == point)
            print(f"{point}: the rate changes by {rate - 1:+.2%}")
            projections = [entry for entry in stored["projections"] if entry["point"] == point]
            projections.sort(key=lambda entry: -entry["effect"])
            named = [e for e in projections[2:] if e["feature"] in FEATURES.get(name, ())]
            for entry in projections[:2] + named:
                observed = np.array(entry["observed"]) - 1
                miss = np.abs(np.subtract(entry["predicted"], entry["observed"])).max()
                print(
                    f"  {entry['feature']}: {observed[0]:+.2%} in the first decile and "
                    f"{observed[-1]:+.2%} in the last; the surrogate is off by up to {miss:.2%}"
                )
        for check in stored["checks"]:
            if check["name"] in ("two-sample", "degree") or not check["passed"]:
                print(f"  {'pass' if check['passed'] else 'WARN'}: {check['finding']}")


def limits():
    """The extent of the 95% regions, and the quadratic terms' part in q at their upper end."""
    likelihood, extents = Likelihood.load(RESULTS / "likelihood"), {}
    for path in sorted(RESULTS.glob("scans/*/contours.json")):
        scan = read_json(path, "scan")
        for name, curve in scan["curves"].items():
            line = np.concatenate(curve["contours"][-1]["lines"])
            for poi, values in zip(scan["pois"], line.T, strict=True):
                extents.setdefault(poi, {}).setdefault(name, []).extend(values)
    for poi, curves in extents.items():
        frozen, profiled = np.ptp(curves["frozen"]), np.ptp(curves["profiled"])
        edge = max(curves["profiled"])
        up, down = (likelihood.expected_rows({poi: sign * edge})[0] for sign in (1, -1))
        sm = likelihood.expected_rows({})[0]
        linear, quadratic = (np.sum(part**2 / sm) for part in (up - down, up + down - 2 * sm))
        print(
            f"{poi}: {min(curves['profiled']):.3f} to {edge:.3f}, {profiled / frozen:.2f} times "
            f"as wide as with frozen nuisances; there the quadratic term is "
            f"{np.sqrt(quadratic / linear):.2f} of the linear one"
        )


def closure():
    for test in read_json(RESULTS / "closure.json", "closure")["tests"]:
        if test["kind"] == "poi" or not test["passed"]:
            injected = ", ".join(
                f"{name} = {value:.3g}" for name, value in test["injected"].items()
            )
            error = f" ± {test['error']:.3f}" if test["error"] else ""
            bias = f"{test['bias']:+.3f}{error}"
            print(f"{injected}: {test['poi']}, others {test['other_pois']}, {bias}")


if __name__ == "__main__":
    harness.run_sections(__doc__, variations, limits, closure)
