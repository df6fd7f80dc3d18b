"""SMEFT terms from samples of their own, on the toy whose ratio is known in closed form."""

import json

import numpy as np
import pytest
from analyses import Analysis, contents, likelihood_of, make
from event_files import write_table

from refinable import RefinableError, RefinableWarning
from refinable.config.smeft_samples import reweighted_terms
from refinable.examples import toy
from refinable.inference import intervals
from refinable.polynomial import polynomial_terms
from refinable.stages import paths
from refinable.stages.plan import Plan
from refinable.variations.sample_design import Content
from refinable.variations.smeft_samples import pooled_terms

pytestmark = pytest.mark.filterwarnings("ignore::refinable.RefinableWarning")

EVENTS, CROSS_SECTION = 12_000, 0.2
BINS = {"all": {"bins": {"energy": [0, 1, 2, 3, 4], "cosine": [-1, 0, 1]}}}


def drawn(rng, count):
    return np.column_stack([rng.exponential(1, count), rng.uniform(-1, 1, count), rng.normal(size=count)])


def held(x, content):
    """The toy's true ratio at a point, or one of its terms."""
    if "point" in content:
        return toy.smeft_ratio(x, content["point"])

    def at(*names, step=1.0):
        return toy.smeft_ratio(x, dict.fromkeys(names, step))

    first, *second = content["term"]
    if second and second != [first]:
        return at(first, *second) - at(first) - at(*second) + 1
    return (at(first) + at(first, step=-1)) / 2 - 1 if second else (at(first) - at(first, step=-1)) / 2


def sample(analysis, name, count=EVENTS, **content):
    """Unweighted events with weights of ±7, as a generator makes them, and their entry."""
    rng = np.random.default_rng(list(name.encode()))
    x = drawn(rng, 20 * count)
    density = held(x, content)
    chosen = rng.choice(len(x), count, p=np.abs(density) / np.abs(density).sum())
    columns = dict(zip(toy.FEATURES, x[chosen].T, strict=True))
    write_table(analysis / f"{name}.parquet", weight=7 * np.sign(density[chosen]), **columns)
    return content | {"files": [f"{name}.parquet"], "cross_section": float(CROSS_SECTION * density.mean())}


def toy_with(folder, pois, samples, reweighted=False, **keys):
    analysis = Analysis(folder, "toy")
    with analysis.editing() as config:
        signal = config["processes"]["signal"] | {"cross_section": CROSS_SECTION}
        signal["generate"] |= {"events": EVENTS, "options": {"smeft": reweighted}}
        if samples:
            signal["smeft"] = {"samples": {n: sample(analysis, n, **c) for n, c in samples.items()}}
        del config["compare_binned"]
        config |= {"pois": pois, "processes": {"signal": signal}, "nuisances": {}, "scans": {}} | keys
    return analysis


def limits(likelihood, poi):
    (piece,) = (p for p in intervals(likelihood.asimov_data(), poi)[95] if p.low < 0 < p.high)
    return np.array([piece.low, piece.high])


def chi2(likelihood, point):
    """Of the bins' change against the closed form's, in units of 2% of each bin's change or rate."""
    x = drawn(np.random.default_rng(1), 400_000)
    cells = likelihood.channels[0].partition.cells(x)
    truth = 1e4 * CROSS_SECTION * np.bincount(cells, toy.smeft_ratio(x, point)) / len(x)
    return np.abs(likelihood.expected_rows(point)[0] / truth - 1).max()


TERMS = {"linear": {"term": ["c2"]}, "square": {"term": ["c2", "c2"]}}
POINTS = {"high": {"point": {"c2": 12}}, "low": {"point": {"c2": -9}}}


@pytest.fixture(scope="module")
def reweighted(tmp_path_factory):
    return limits(likelihood_of(toy_with(tmp_path_factory.mktemp("toy"), ["c2"], {}, True)), "c2")


@pytest.mark.parametrize("samples", [TERMS, POINTS], ids=["terms", "points"])
def test_they_give_the_limits_of_the_reweighted_sample(samples, reweighted, tmp_path):
    found = limits(likelihood_of(toy_with(tmp_path, ["c2"], samples)), "c2")
    print(found, reweighted)
    assert found == pytest.approx(reweighted, rel=0.06)
