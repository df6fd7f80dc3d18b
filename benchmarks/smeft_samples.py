"""The expected 95% limits from SMEFT samples, over those from a reweighted sample.

Every sample has as many events as the nominal, and each simulation is new. The limits carry the
simulation's statistics, and the other coefficients are fixed.
"""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from coverage_cases import trained
from harness import run_sections
from known_analyses import Analysis, Coefficient, Source

from refinable import Sample, tt2l
from refinable.events import derive, read_event_set, skim, smeft_coefficients
from refinable.inference import intervals
from refinable.model import Process, Simulation, build_likelihood
from refinable.polynomial import design_matrix, polynomial_terms
from refinable.variations.sample_design import Content
from refinable.variations.smeft_samples import padded, pooled_terms

FOLDER = Path("build/smeft_samples")
POIS, STEPS = ["cQj18", "ctGRe"], {"cQj18": 3.0, "ctGRe": 1.0}
TERMS = polynomial_terms(POIS, 2)
GENERATED, EXPECTED = 60_000, 10_000
"""For each of the ttbar samples, and in the data."""


def contents(pois, steps):
    """One sample for each term, or the points that determine those."""
    points = [{poi: side * steps[poi]} for poi in pois for side in (1, -1)]
    return {
        "reweighted": [],
        "terms": [Content(list(term), {}) for term in polynomial_terms(pois, 2)],
        "points": [Content([], point) for point in points + [steps] * (len(pois) > 1)],
    }


def limits(likelihood):
    found = []
    for poi in likelihood.pois:
        fixed = {name: 0.0 for name in likelihood.pois if name != poi}
        pieces = intervals(likelihood.asimov_data(), poi, fixed)[95]
        found += next([own.low, own.high] for own in pieces if own.low < 0 < own.high)
    return found


def show(pois, found):
    reference = np.mean(found["reweighted"], axis=0)
    ends = [f"{poi} {end}" for poi in pois for end in ("low", "high")]
    print(", ".join(f"{name} {value:.3g}" for name, value in zip(ends, reference, strict=True)))
    for way, own in found.items():
        ratios = np.divide(own, reference)
        pairs = zip(ratios.mean(axis=0), ratios.std(axis=0, ddof=1), strict=True)
        print(f"  {way:<11}", ", ".join(f"{mean:.3f} ± {spread:.3f}" for mean, spread in pairs))


def closed_form():
    """3,000 expected events from 30,000, and a coefficient whose effect grows with the energy."""
    coefficient = Coefficient(0.05, (0.5, 1, 0, 0), power=1.0, phase=0.7, noise=0.3)
    plain = Analysis({"main": Source(3000, 30_000)}, {"c": 0.0}, {"c": coefficient})
    found = {}
    for way, own in contents(["c"], {"c": 10.0}).items():
        analysis = replace(plain, smeft_samples=tuple((content, 30_000) for content in own))
        parts = (analysis.simulate(np.random.default_rng(seed)) for seed in range(10))
        found[way] = [limits(analysis.merged(*each)) for each in parts]
    show(["c"], found)


def top_pairs(number):
    """The selected events of one file, and their terms over their weights."""
    root, skimmed, events = (FOLDER / f"{number}.{end}" for end in ("root", "skim", "parquet"))
    if not events.exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        tt2l.generate(root, events=GENERATED, seed=number, skim=True)
        skim(root, skimmed, key=str(root))
        derive([skimmed], events, tt2l.Processor())
    found = read_event_set(events)
    return found, smeft_coefficients([skimmed], found, pois=POIS) / found.weight[:, None]


def unweighted(events, terms, content, rng):
    """A sample as a generator gives it: all but its largest weights are equal in size."""
    if content.term:
        weight = terms[:, TERMS.index(tuple(content.term))]
    else:
        weight = 1 + terms @ design_matrix(TERMS, [content.point])[0]
    size = np.abs(weight).mean()
    kept = rng.random(len(weight)) * size < np.abs(weight)
    return events.x[kept], events.ids[kept], np.sign(weight[kept]) * np.abs(weight[kept]).clip(size)


def ttbar_likelihood(files, own, rng):
    (events, smeft), *others = files
    x, ids, weight = events.x, events.ids, np.ones(len(events.x))
    if own:
        made = [unweighted(*file, content, rng) for file, content in zip(others, own, strict=True)]
        samples = [(content, each[2]) for content, each in zip(own, made, strict=True)]
        smeft = pooled_terms(TERMS, {(): weight}, TERMS, samples)
        x, ids = (
            np.concatenate([first, *(m[n] for m in made)]) for n, first in enumerate((x, ids))
        )
    scale = EXPECTED / np.mean([len(each.x) for each, _ in files])
    weight, smeft = scale * padded(weight, len(x)), scale * smeft
    surrogate = trained("smeft", Sample(x, weight, ids), smeft, rng, parameters=POIS)
    return build_likelihood(
        [Process("ttbar", {"smeft": surrogate})],
        {"ttbar": Simulation(x, weight, np.ones(len(x), bool), smeft, ids=ids)},
        features=events.features,
        pois=POIS,
        luminosity=1e-3,
        simulation_statistics=True,
    )


def ttbar():
    """Six files of the built-in generator, each of which is the nominal once."""
    files, rng = list(map(top_pairs, range(1 + len(TERMS)))), np.random.default_rng(0)
    turns = [files[first:] + files[:first] for first in range(len(files))]
    print(f"{len(files[0][0].x)} selected events in a file")
    ways = contents(POIS, STEPS).items()
    show(POIS, {way: [limits(ttbar_likelihood(t, own, rng)) for t in turns] for way, own in ways})


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        run_sections(__doc__, closed_form, ttbar)
