"""The `lepton_jets` example against pyhf, on histograms that NumPy fills from the same files.

That is the Analysis Grand Challenge's model, without the simulation's statistics. As there, the
pseudo-data is halfway between two alternative ttbar samples.
"""

import argparse
import subprocess
import sys
from itertools import combinations
from pathlib import Path

import awkward as ak
import numpy as np
import pyhf
import uproot
from scipy.optimize import brentq

from refinable import Likelihood
from refinable.cli.init import init
from refinable.config import load_config
from refinable.examples.lepton_jets import smear_jets
from refinable.inference import fit, intervals
from refinable.inputs.skims import open_skim
from refinable.model.channel import Events

EDGES = np.arange(150, 591, 40), np.arange(110, 551, 40)
SLOTS = 11
CONFIG = "config/config.yaml"


def histograms(path, factors=lambda jets: 1.0):
    """Both regions' bins: nominal, and with each leading jet's tag weight up and down."""
    tree = uproot.open(path)["Events"].arrays(filter_name=["Jet_*", "Muon_*", "Electron_*"])

    def padded(values):
        return ak.to_numpy(ak.fill_none(ak.pad_none(values, SLOTS, clip=True), 0.0)).astype(float)

    leptons = sum(
        ((padded(tree[f"{n}_pt"]) > 30) & (abs(padded(tree[f"{n}_eta"])) < 2.1)).sum(axis=1)
        for n in ("Muon", "Electron")
    )
    pt = padded(tree.Jet_pt * factors(tree))
    eta, phi, mass, score = (padded(tree[f"Jet_{k}"]) for k in ("eta", "phi", "mass", "btagCSVV2"))
    good = (pt > 30) & (abs(eta) < 2.4)
    tagged = good & (score > 0.5)
    passed = (leptons == 1) & (good.sum(axis=1) >= 4) & tagged.any(axis=1)
    pt, eta, phi, mass, good, tagged = (v[passed] for v in (pt, eta, phi, mass, good, tagged))
    energy = np.hypot(pt * np.cosh(eta), mass)
    momenta = np.array([pt * np.cos(phi), pt * np.sin(phi), pt * np.sinh(eta), energy])
    best, m_top = np.full(len(pt), -1.0), np.zeros(len(pt))
    for three in map(list, combinations(range(SLOTS), 3)):
        rows = np.flatnonzero(good[:, three].all(axis=1) & tagged[:, three].any(axis=1))
        x, y, z, e = momenta[:, rows][:, :, three].sum(axis=2)
        better = np.hypot(x, y) > best[rows]
        best[rows[better]] = np.hypot(x, y)[better]
        m_top[rows[better]] = np.sqrt(e**2 - x**2 - y**2 - z**2)[better]
    one_tag, ht = tagged.sum(axis=1) == 1, (pt * good).sum(axis=1)

    def filled(weights):
        regions = zip((ht, m_top), EDGES, (one_tag, ~one_tag), strict=True)
        return np.array(
            [np.histogram(x, edges, weights=weights * own)[0] for x, edges, own in regions]
        )

    leading = np.take_along_axis(pt, np.argsort(~good, axis=1, kind="stable"), axis=1)[:, :4]
    errors = np.minimum(0.0015 * leading.T, 0.9)
    return filled(1.0), [(filled(1 + error), filled(1 - error)) for error in errors]


def resolution_factors(folder, process):
    """The random numbers are the product's, since they come from its event ids."""
    (path,) = (folder / f"results/skims/{process}").glob("*.parquet")
    ids = np.concatenate([block.ids for block in open_skim(path).blocks()])

    def factors(tree):
        events = ak.Array({"event_id": ids, "Jet": ak.zip({"pt": ak.ones_like(tree.Jet_pt)})})
        return smear_jets(events, jet_resolution=1, size=0.05).Jet.pt

    return factors


def modifiers(name, nominal, up, down=None):
    """A rate and a shape, as HistFactory splits a variation. A missing side mirrors the other."""
    rate_up = up.sum() / nominal.sum()
    if down is None:
        rate_down, shape_down = 2 - rate_up, 2 * nominal - up / rate_up
    else:
        shape_down = down / (rate_down := down.sum() / nominal.sum())
    shapes = {"hi_data": (up / rate_up).tolist(), "lo_data": shape_down.tolist()}
    return [
        {"name": name, "type": "normsys", "data": {"hi": rate_up, "lo": rate_down}},
        {"name": name, "type": "histosys", "data": shapes},
    ]


def pyhf_model(folder):
    config, channels = load_config([folder / CONFIG]).values, [[], []]
    for name, entry in config["processes"].items():
        scale = 1000 * config["luminosity"] * entry["cross_section"] / entry["generate"]["events"]

        def filled(sample, *factors):
            return histograms(folder / f"results/samples/{sample}/0.root", *factors)

        nominal, tags = filled(name)
        varied = {f"tag{number}": pair for number, pair in enumerate(tags)}
        varied["jet_scale"] = [filled(name, lambda _: 1.03)[0]]
        varied["jet_resolution"] = [filled(name, resolution_factors(folder, name))[0]]
        rates = [{"name": "lumi", "type": "normsys", "data": {"hi": 1.03, "lo": 0.97}}]
        if name == "w_jets":
            rates.append(
                {"name": "w_jets_scale", "type": "normsys", "data": {"hi": 1.025, "lo": 0.975}}
            )
        if name == "ttbar":
            rates.append({"name": "mu", "type": "normfactor", "data": None})
            varied |= {key: [filled(f"ttbar.{key}")[0]] for key in ("matrix_element", "shower")}
            varied["ttbar_scale"] = [filled(f"ttbar.ttbar_scale.{s}")[0] for s in ("up", "down")]
        for region, samples in enumerate(channels):
            own = scale * nominal[region]
            shapes = (modifiers(k, own, *(scale * h[region] for h in v)) for k, v in varied.items())
            found = [*rates, *(each for pair in shapes for each in pair)]
            samples.append({"name": name, "data": own.tolist(), "modifiers": found})
    specification = {"channels": [{"name": f"r{n}", "samples": s} for n, s in enumerate(channels)]}
    codes = {"normsys": {"interpcode": "code4"}, "histosys": {"interpcode": "code4p"}}
    return pyhf.Model(specification, poi_name="mu", modifier_settings=codes)


def pyhf_fit(model, counts):
    """Each parameter's best value, and the ends of the 68% interval of mu."""
    data, index = [*counts, *model.config.auxdata], model.config.poi_index
    options = {"return_fitted_val": True, "tolerance": 1e-10}
    best, minimum = pyhf.infer.mle.fit(data, model, **options)

    def beyond(mu):
        found = pyhf.infer.mle.fixed_poi_fit(mu, data, model, list(best), **options)[1]
        return np.sqrt(max(found - minimum, 0)) - 1

    ends = [brentq(beyond, best[index], best[index] + step, xtol=1e-4) for step in (-0.2, 0.2)]
    return dict(zip(model.config.par_order, best, strict=True)), ends


def our_fit(likelihood, counts):
    """The same as `pyhf_fit`."""
    none = np.zeros((len(likelihood.channels[0].columns), 0), np.float32)
    data = likelihood.on_events([Events(none, np.zeros(0), counts)], "pseudo-data", {})
    (interval,) = intervals(data, "mu")[68]
    return fit(data).parameters, [interval.low, interval.high]


def expected(model, point):
    return model.expected_actualdata(
        [point.get(n, float(n == "mu")) for n in model.config.par_order]
    )


def pseudo_data(model, seed):
    mean = (expected(model, {"matrix_element": 1}) + expected(model, {"shower": 1})) / 2
    return np.random.default_rng(seed).poisson(mean).astype(float)


def prepare(folder, events):
    """Write the example with this many events in each sample."""
    init(folder, "lepton_jets")
    text = (folder / CONFIG).read_text().replace("events: 30000", f"events: {events}")
    (folder / CONFIG).write_text(f"{text}simulation_statistics: false\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=100_000, help="in each of the nine samples")
    events = parser.parse_args().events
    if not (folder := Path(f"build/grand_challenge_{events}")).exists():
        prepare(folder, events)
    command = [sys.executable, "-m", "snakemake", "results/likelihood", "-c", "all", "-q", "all"]
    subprocess.run(command, cwd=folder, check=True)
    ours, model = Likelihood.load(folder / "results/likelihood"), pyhf_model(folder)
    for seed in range(5):
        counts = pseudo_data(model, seed) if seed else expected(model, {})
        (best, ends), (theirs, their_ends) = our_fit(ours, counts), pyhf_fit(model, counts)
        pulls = max(abs(best[name] - theirs[name]) for name in ours.nuisances)
        print(
            f"{f'Pseudo-data {seed}' if seed else 'Asimov data':<14} mu {best['mu']:.4f} in "
            f"{np.round(ends, 4)}, pyhf {theirs['mu']:.4f} in {np.round(their_ends, 4)}; widths' "
            f"ratio {np.ptp(ends) / np.ptp(their_ends):.3f}; pulls within {pulls:.3f}"
        )


if __name__ == "__main__":
    main()
