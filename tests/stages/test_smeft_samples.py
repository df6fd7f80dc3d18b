"""SMEFT terms from samples of their own, on the toy whose ratio is known in closed form."""

import contextlib
from dataclasses import replace

import known_analyses as known
import numpy as np
import pyarrow.parquet as pq
import pytest
from analyses import Analysis, likelihood_of, make, rate
from event_files import write_table

from refinable import RefinableError, RefinableWarning
from refinable.config.smeft_samples import reweighted_terms
from refinable.examples import toy
from refinable.inference import fit, intervals
from refinable.inference.fits import profile
from refinable.model.channel import Events
from refinable.polynomial import term_name
from refinable.stages.common import paths
from refinable.stages.common.job import leaves
from refinable.stages.plan import Plan
from refinable.variations.sample_design import Content
from refinable.variations.smeft_samples import pooled_terms

pytestmark = pytest.mark.filterwarnings("ignore::refinable.RefinableWarning")

EVENTS, CROSS_SECTION = 12_000, 0.2
BINS = {"all": {"bins": {"energy": [0, 1, 2, 3, 4], "cosine": [-1, 0, 1]}}}


def drawn(rng, count):
    return np.column_stack(
        [rng.exponential(1, count), rng.uniform(-1, 1, count), rng.normal(size=count)]
    )


def held(x, content):
    """The toy's true ratio at a point, or one of its terms."""
    if "point" in content:
        return toy.smeft_ratio(x, content["point"])

    def at(*names, step=1.0):
        return toy.smeft_ratio(x, dict.fromkeys(names, step))

    first, *second = content["term"]
    if second and second != [first]:
        return at(first, *second) - at(first) - at(*second) + 1
    return (
        (at(first) + at(first, step=-1)) / 2 - 1 if second else (at(first) - at(first, step=-1)) / 2
    )


def sample(analysis, name, count=EVENTS, **content):
    """Unweighted events with weights of ±7, as a generator makes them, and their entry."""
    rng = np.random.default_rng(list(name.encode()))
    x = drawn(rng, 20 * count)
    density = held(x, content)
    chosen = rng.choice(len(x), count, p=np.abs(density) / np.abs(density).sum())
    columns = dict(zip(toy.FEATURES, x[chosen].T, strict=True))
    write_table(analysis / f"{name}.parquet", weight=7 * np.sign(density[chosen]), **columns)
    return content | {
        "files": [f"{name}.parquet"],
        "cross_section": float(CROSS_SECTION * density.mean()),
    }


def toy_with(folder, pois, samples, reweighted=False, **keys):
    analysis = Analysis(folder, "toy")
    with analysis.editing() as config:
        signal = config["processes"]["signal"] | {"cross_section": CROSS_SECTION}
        signal["generate"] |= {"events": EVENTS, "options": {"smeft": reweighted}}
        if samples:
            signal["smeft"] = {"samples": {n: sample(analysis, n, **c) for n, c in samples.items()}}
        del config["compare_binned"]
        config |= {
            "pois": pois,
            "processes": {"signal": signal},
            "nuisances": {},
            "scans": {},
        } | keys
    return analysis


def limits(likelihood, poi):
    (piece,) = (p for p in intervals(likelihood.asimov_data(), poi)[95] if p.low < 0 < p.high)
    return np.array([piece.low, piece.high])


def off_the_truth(likelihood, point):
    """The bins' largest relative distance from the closed form."""
    x = drawn(np.random.default_rng(1), 400_000)
    cells = likelihood.channels[0].partition.cells(x)
    truth = 1e4 * CROSS_SECTION * np.bincount(cells, toy.smeft_ratio(x, point)) / len(x)
    return np.abs(likelihood.expected_rows(point)[0] / truth - 1).max()


def jobs_behind(analysis, rule, **wildcards):
    with contextlib.chdir(analysis.folder):
        return Plan(analysis.config()).job(rule, wildcards)


TERMS = {"linear": {"term": ["c2"]}, "square": {"term": ["c2", "c2"]}}
POINTS = {"high": {"point": {"c2": 12}}, "low": {"point": {"c2": -9}}}
SHIFT = {"kind": "calibration", "function": "refinable.examples.toy:shift_energy"}
SHIFT |= {"options": {"size": 0.02}, "points": [1]}


def test_they_give_the_limits_of_the_reweighted_sample(tmp_path):
    ways = {"reweighted": {}, "terms": TERMS, "points": POINTS}
    found = {
        way: limits(likelihood_of(toy_with(tmp_path / way, ["c2"], samples, not samples)), "c2")
        for way, samples in ways.items()
    }
    assert found["terms"] == pytest.approx(found["reweighted"], rel=0.05)
    assert found["points"] == pytest.approx(found["reweighted"], rel=0.05)


def test_terms_points_and_weights_mix(tmp_path):
    samples = {
        "linear": {"term": ["c2"]},
        "far": POINTS["low"],
        "both": {"point": {"c1": 9, "c2": 9}},
    }
    analysis = toy_with(tmp_path, ["c1", "c2"], samples, True, regions=BINS, files_per_job=1)
    with analysis.editing() as config:
        config["processes"]["signal"]["generate"] |= {"files": 2, "events": EVENTS // 2}
        config["processes"]["signal"]["smeft"]["points"] = {"c1_1": {"c1": 1}, "c1_m1": {"c1": -1}}
    likelihood = likelihood_of(analysis)
    for point in ({"c1": 10}, {"c2": -9}, {"c1": 9, "c2": 9}, {"c1": 4, "c2": 6}):
        assert off_the_truth(likelihood, point) < 0.15, point


def test_a_negative_cross_section_lowers_the_rate(tmp_path):
    analysis = toy_with(tmp_path, ["c2"], TERMS, regions=BINS)
    write_table(
        analysis / "linear.parquet", weight=-np.ones(90), **dict.fromkeys(toy.FEATURES, np.ones(90))
    )
    with analysis.editing() as config:
        samples = config["processes"]["signal"]["smeft"]["samples"]
        samples["linear"]["cross_section"], samples["square"]["cross_section"] = -0.02, 0.04
        config["simulation_statistics"] = False
    assert rate(likelihood_of(analysis), {"c2": 2}) == pytest.approx(1 - 0.2 + 0.8, rel=1e-5)
    with analysis.editing() as config:
        config["processes"]["signal"]["smeft"]["samples"]["linear"]["cross_section"] = 0.02
    with pytest.warns(RefinableWarning, match="smeft.samples.linear: .* opposite signs"):
        make(analysis, paths.WEIGHTS.format(process="signal", name="smeft"))


def test_the_variance_in_the_likelihood_is_that_of_the_samples(tmp_path):
    """One bin, whose prediction at c has the variance Σ w(c)² over all samples' events."""
    analysis = toy_with(tmp_path, ["c2"], {}, regions={"all": {"bins": {"energy": [0, 99]}}})
    with analysis.editing() as config:
        own = sample(analysis, "linear", 400, term=["c2"])
        config["processes"]["signal"]["smeft"] = {"degree": 1, "samples": {"linear": own}}
    weight = pq.read_table(analysis / "linear.parquet")["weight"].to_numpy()
    linear, sm, c = weight * 1e4 * own["cross_section"] / weight.sum(), 1e4 * CROSS_SECTION, 2.0
    variance = sm + sm**2 / EVENTS + c**2 * linear @ linear
    q = profile(likelihood_of(analysis).asimov_data(), {"c2": c}).value
    assert c**2 * linear @ linear > sm / 4
    assert q == pytest.approx((c * linear.sum()) ** 2 / variance, rel=0.06)


def test_a_shift_moves_the_samples_events_too(tmp_path):
    """The terms grow with the true energy, so a product of two ratios would give c1 = 8."""
    samples = {"linear": {"term": ["c1"]}, "square": {"term": ["c1", "c1"]}}
    shift = SHIFT | {"options": {"size": 0.2}}
    regions = {"all": {"bins": {"energy": [0, 2, 4, 6]}}}
    keys = {"regions": regions, "nuisances": {"energy_scale": shift}}
    likelihood = likelihood_of(toy_with(tmp_path, ["c1"], samples, **keys))
    (channel,), x = likelihood.channels, drawn(np.random.default_rng(1), 400_000)
    cells = channel.partition.cells(x * [np.exp(0.2), 1, 1])
    truth = 1e4 * CROSS_SECTION * np.bincount(cells, toy.smeft_ratio(x, {"c1": 10})) / len(x)
    events = Events(channel.columns[:, :0], np.zeros(0), truth)
    best = fit(likelihood.on_events([events], "truth", {"energy_scale": 1}), {"energy_scale": 1})
    assert best.parameters["c1"] == pytest.approx(10, rel=0.04)


def test_a_further_sample_changes_no_other_selection_or_training(tmp_path):
    scale = {"kind": "weights", "points": {"scale_up": 1}}
    analysis = toy_with(tmp_path, ["c2"], TERMS, nuisances={"energy_scale": SHIFT, "scale": scale})

    def jobs():
        trained = [("train", {"name": name}) for name in ("smeft", "scale", "energy_scale")]
        sets = ("nominal", "energy_scale.1", "smeft.linear", "smeft.square.energy_scale.1")
        found = [
            *trained,
            ("weights", {"name": "smeft"}),
            *(("derive", {"variation": v}) for v in sets),
        ]
        return [jobs_behind(analysis, rule, process="signal", **own) for rule, own in found]

    before = jobs()
    with analysis.editing() as config:
        more = sample(analysis, "more", 100, **POINTS["high"])
        config["processes"]["signal"]["smeft"]["samples"]["more"] = more
    changed = [job.description for job, old in zip(jobs(), before, strict=True) if job != old]
    assert changed == ["train the smeft surrogate of signal", "compute the smeft weights of signal"]
    merged = list(leaves(jobs_behind(analysis, "merge", likelihood="likelihood").inputs))
    assert "results/events/signal/smeft.more.energy_scale.1.parquet" in merged


def test_two_samples_of_one_term_count_by_their_precision():
    samples = [
        (Content(["c"], {}), np.full(count, size / count)) for count, size in ((1, 9), (99, 1))
    ]
    found = pooled_terms([("c",)], {(): np.ones(5)}, [("c",)], samples)
    precisions = np.array([1 / 81, 99])
    assert found.sum() == pytest.approx(np.average([9, 1], weights=precisions))


@pytest.mark.parametrize(
    ("contents", "degree", "left"),
    [
        ([{"d": 1}, {"d": -1}, {"c": 1, "d": 1}], 2, "c c*c"),
        ([["d", "d"]], 2, "c d c*c c*d"),
        ([{"d": 2}], 2, "c d c*c c*d"),
        ([{"d": 2}], 1, "c"),
    ],
)
def test_what_the_samples_do_not_determine_is_left_to_the_weights(contents, degree, left):
    held = [Content([], own) if isinstance(own, dict) else Content(own, {}) for own in contents]
    assert " ".join(map(term_name, reweighted_terms(held, ["c", "d"], degree))) == left


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"term": ["c3"]}, "samples.square.term: no POI `c3`"),
        ({"point": {"c2": 1}}, "give `term`, .* or `point`"),
        ({"cross_section": -1}, "only an interference can be negative"),
        ({"term": ["c2"], "cross_section": 0}, "absolute values"),
        ({"term": ["c2"]}, r"has no sample for c2\*c2"),
        ({"files": ["linear.parquet"]}, "square has the same events as `linear`"),
    ],
)
def test_a_fault_is_named(change, message, tmp_path):
    analysis = toy_with(tmp_path, ["c2"], {n: own | {"count": 50} for n, own in TERMS.items()})
    with analysis.editing() as config:
        config["processes"]["signal"]["generate"]["events"] = 50
        config["processes"]["signal"]["smeft"]["samples"]["square"] |= change
    with pytest.raises(RefinableError, match=message):
        make(analysis, paths.WEIGHTS.format(process="signal", name="smeft"))


def test_a_square_that_reaches_beyond_the_sm_sample_is_learned():
    """The few SM events in that tail must not hide the shape in the bulk."""
    growing = {"c": known.Coefficient(0.1, (1, 0, 0, 0), power=1.5, phase=1.2)}
    samples = tuple((Content(term, {}), 15_000) for term in (["c"], ["c", "c"]))
    analysis = known.Analysis({"main": known.Source(1000, 15_000, slope=4)}, {"c": 0.0}, growing)
    (process,), _ = replace(analysis, smeft_samples=samples).simulate(np.random.default_rng(0))
    log_energy = np.array([0.5, 1.0])
    square = process.surrogates["smeft"].predict(np.column_stack([log_energy, [0, 0]]))[:, 1]
    assert square == pytest.approx(0.01 * np.exp(3 * log_energy), rel=0.3)
