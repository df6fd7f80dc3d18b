"""How often the default study's published likelihood covers, on an independent ttbar sample.

Pseudo-data is drawn at the SM from ten times the study's events: nominal ones, those with the jet
energy scale up, and those of the other shower. Every auxiliary measurement fluctuates about its
truth. Each POI is tested with the others fixed. The five expected Drell-Yan events are left out.

Run `study.py default` first. The simulation is the same in every trial, so a POI's
figures depend on that simulation's luck, which `validity.py` averages over.
"""

import argparse

import information_problems
import numpy as np
import yaml

from refinable import Likelihood
from refinable.events import read_event_set
from refinable.inference import thresholds
from refinable.inference.critical_values import threshold_factors
from refinable.inference.minimiser.profiler import Profiler, measure_scales
from refinable.model.channel import Events

TRUTHS = {"nominal": {}, "jes.1": {"jes": 1.0}, "shower": {"shower": 1.0}}


def independent_events(name):
    """The features, and each event's expected count."""
    folder = information_problems.FOLDER / "judge"
    config = yaml.safe_load((folder / "config/config.yaml").read_text())
    nominal, events = (
        read_event_set(folder / f"results/events/top/{each}.parquet") for each in ("nominal", name)
    )
    expected = 1000 * config["luminosity"] * config["processes"]["top"]["fiducial_cross_section"]
    if name == "shower":
        expected *= config["nuisances"]["shower"]["samples"]["top"]["relative_cross_section"]
    return events.x, expected * events.weight / nominal.weight.sum()


def covers_the_sm(likelihood, scales, events, auxiliary):
    data = likelihood.on_events([events], "pseudo-data", auxiliary)
    sm = dict.fromkeys(likelihood.pois, 0.0)
    at_sm = Profiler(data, sm, scales).descend(data.auxiliary, {})
    for poi in likelihood.pois:
        profiler = Profiler(data, {name: 0.0 for name in sm if name != poi}, scales)
        best = profiler.minima({}, [at_sm.values], random=0)[0]
        factors = threshold_factors(profiler, poi, at_sm.values, best.values)
        q = at_sm.value - best.value
        yield [q < factors[level] * chi2 for level, chi2 in thresholds(1, "wilks").items()]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--likelihood", default="build/today_default/results/likelihood")
    parser.add_argument("--trials", type=int, default=100, help="for each of the three truths")
    options = parser.parse_args()
    information_problems.study("judge")
    ours, rng = Likelihood.load(options.likelihood), np.random.default_rng(0)
    scales, found = measure_scales(ours.asimov_data()), []
    for name, truth in TRUTHS.items():
        x, means = independent_events(name)
        columns = ours.channels[0].columns_on(x)
        for _ in range(options.trials):
            drawn = np.repeat(np.arange(len(x)), rng.poisson(means))
            events = Events(columns.take(drawn, axis=1), np.ones(len(drawn)), np.zeros(0))
            auxiliary = {nu: truth.get(nu, 0.0) + rng.normal() for nu in ours.nuisances}
            found.append(list(covers_the_sm(ours, scales, events, auxiliary)))
        show(name, found[-options.trials :], ours.pois)
    show("all", found, ours.pois)


def show(name, found, pois):
    for level, covered in zip((68, 95), np.mean(found, axis=0).T, strict=True):
        each = ", ".join(f"{poi} {share:.0%}" for poi, share in zip(pois, covered, strict=True))
        print(f"{name}: {level}% intervals cover {covered.mean():.1%} ({each})", flush=True)


if __name__ == "__main__":
    main()
