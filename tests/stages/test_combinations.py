"""Every pair of the features that make event sets, against sums over the arrays in the files."""

import csv
from itertools import combinations, product
from typing import NamedTuple

import awkward as ak
import numpy as np
import pytest
import yaml
from analyses import Analysis, make
from event_files import delphes_collections, lhe_text, write_delphes, write_nanoaod, write_table

from refinable.events import read_event_set
from refinable.variations.stored import read_weights

pytestmark = pytest.mark.filterwarnings("error::refinable.RefinableWarning")

EVENTS = 30
NAMES = ["c_1", "c_m1", "tune"]
PROCESSOR = """\
import numpy as np


class Hard:
    def __init__(self, cut):
        self.cut = cut

    def process(self, events):
        met = np.asarray({met})
        result = {{"cuts": {{"hard": met > self.cut}}, "features": {{"met": met}}}}
        if {central}:
            result["weights"] = {{"generator": {generator}, "trigger": met / 60}}
        return result
"""


class Case(NamedTuple):
    format: str
    coffea: bool
    central: bool
    smeft: bool
    samples: bool
    channels: bool
    batches: bool

    def __str__(self):
        return "-".join([self.format, *(name for name in self._fields[1:] if getattr(self, name))])

    @property
    def pairs(self):
        return set(combinations(enumerate(self), 2))


def covering_cases():
    """Few cases that hold every possible pair of values, and each format with all features on."""
    formats = {"delphes": True, "nanoaod": True, "lhe": False, "table": False}
    possible = [Case(*values) for values in product(formats, *[(False, True)] * 6)]
    possible = [case for case in possible if formats[case.format] or not case.coffea]
    cases = [Case(format, has_schema, *[True] * 5) for format, has_schema in formats.items()]
    left = set().union(*(case.pairs for case in possible)).difference(*(c.pairs for c in cases))
    while left:
        cases.append(max(possible, key=lambda case: len(case.pairs & left)))
        left -= cases[-1].pairs
    return cases


def truth_of(seed):
    rng = np.random.default_rng(seed)
    met, weight = rng.uniform(20, 100, EVENTS), rng.choice([-2.0, 2, 2, 3], EVENTS)
    linear, square = met / 200, met**2 / 40_000
    ratios = np.column_stack([1 + linear + square, 1 - linear + square, 1 + met / 500])
    return {"met": met, "weight": weight, "ratios": ratios}


def write(path, format, met, weight, ratios):
    """Return the keys that read the file."""
    varied = weight[:, None] * ratios
    if format == "table":
        write_table(path, met=met, weight=weight, **dict(zip(NAMES, varied.T, strict=True)))
        return {}
    if format == "nanoaod":
        branches = {"MET_pt": met, "MET_phi": 0 * met, "genWeight": weight}
        write_nanoaod(path, EVENTS, LHEReweightingWeight=ak.from_regular(ratios), **branches)
        return {"weight_names": NAMES}
    if format == "delphes":
        collections = delphes_collections(EVENTS, weights=4)
        collections["Event"]["Weight"] = ak.from_regular(weight[:, None])
        collections["Weight"]["Weight"] = ak.from_regular(np.column_stack([weight, varied]))
        collections["MissingET"]["MET"] = ak.from_regular(met[:, None])
        write_delphes(path, collections)
        return {"weight_names": ["Weight", *NAMES]}
    start, end = lhe_text(events=0).split("</init>\n")
    events = []
    for own, nominal, others in zip(met, weight, varied, strict=True):
        text = lhe_text(weights=dict(zip(NAMES, others, strict=True)), events=1)
        event = text.split("</init>\n")[1].removesuffix(end)
        events.append(event.replace("2.0D+00", str(nominal)).replace("-40 0 40", f"{own} 0 {own}"))
    path.write_text(f"{start}</init>\n{''.join(events)}{end}")
    return {}


def analysis_of(folder, case, cross_sections, cuts):
    met = {"table": "events.met"}.get(case.format, "events.MET.pt")
    generator = {"table": "events.weight", "nanoaod": "events.genWeight"}.get(
        case.format, "0*met+1"
    )
    if case.coffea and case.format == "delphes":
        met, generator = "events.MissingET.MET", "events.Event.Weight"
    code = PROCESSOR.format(met=met, central=case.central, generator=generator)
    (folder / "hard.py").write_text(code)
    samples = {}
    for seeds, cross_section in cross_sections.items():
        for seed in seeds:
            reading = write(folder / f"{seed}.dat", case.format, **truth_of(seed))
        files = [f"{seed}.dat" for seed in seeds]
        samples[f"from_{seeds[0]}"] = {"files": files, "cross_section": cross_section, **reading}
    process = {"samples": samples} if case.samples else samples["from_0"]
    config = {
        "luminosity": 2,
        "pois": ["c"],
        "processor": "hard.py:Hard",
        "processor_options": {"cut": cuts.get("", 0)},
        "events": "coffea" if case.coffea else "plain",
        "files_per_job": 1 if case.batches else 32,
        "processes": {"p": process | ({"smeft": True} if case.smeft else {"signal_strength": "c"})},
        "nuisances": {"tune": {"kind": "weights", "points": {"tune": 1}}},
    }
    if case.channels:
        config["channels"] = {k: {"processor_options": {"cut": cut}} for k, cut in cuts.items()}
    (folder / "config").mkdir()
    (folder / "config/config.yaml").write_text(yaml.safe_dump(config))
    return Analysis(folder)


def expected_yields(case, cross_sections, cut):
    """At the SM, under the nuisance, and of the linear and the quadratic term."""
    yields = 0
    for seeds, cross_section in cross_sections.items():
        met, weight = (np.hstack([truth_of(s)[key] for s in seeds]) for key in ("met", "weight"))
        events = 2000 * cross_section * weight / weight.sum() * (met > cut)
        events *= met / 60 if case.central else 1
        yields += events @ np.column_stack([met**0, 1 + met / 500, met / 200, met**2 / 40_000])
    return yields


@pytest.mark.parametrize("case", covering_cases(), ids=str)
def test_yields(tmp_path, case):
    cross_sections = {(0, 1): 3.0, (2,): 0.5} if case.samples else {(0, 1): 3.0}
    cuts = {"loose": 30, "tight": 60} if case.channels else {"": 40}
    analysis = analysis_of(tmp_path, case, cross_sections, cuts)
    folders = {name: f"results/channels/{name}" if name else "results" for name in cuts}
    weights = [f"weights/p/{name}.npz" for name in ["tune", *["smeft"] * case.smeft]]
    make(analysis, *(f"{f}/{path}" for f in folders.values() for path in ["cutflow.csv", *weights]))
    for name, cut in cuts.items():
        results = analysis / folders[name]
        assert (results / "batches").exists() == case.batches
        *_, last = csv.DictReader((results / "cutflow.csv").read_text().splitlines())
        nominal = read_event_set(results / "events/p/nominal.parquet").weight
        columns = np.column_stack([nominal, *(read_weights(results / path) for path in weights)])
        found = float(last["expected_events"]) * columns.sum(axis=0) / nominal.sum()
        expected = expected_yields(case, cross_sections, cut)[: 4 if case.smeft else 2]
        np.testing.assert_allclose(found, expected, rtol=1e-5)
