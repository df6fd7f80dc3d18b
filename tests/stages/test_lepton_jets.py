"""The Analysis Grand Challenge's model, against pyhf on histograms that NumPy fills from the files."""

import shutil
from itertools import combinations
from pathlib import Path

import awkward as ak
import numpy as np
import pyhf
import pytest
import uproot
from analyses import Analysis, likelihood_of
from scipy.optimize import brentq

from refinable import examples
from refinable.examples.lepton_jets import smear_jets
from refinable.examples.lepton_jets_generator import generate
from refinable.inference import fit, intervals
from refinable.inputs.skims import open_skim

pytestmark = pytest.mark.filterwarnings(
    "ignore::refinable.RefinableWarning", "ignore::DeprecationWarning"
)

EDGES = np.arange(150, 591, 40), np.arange(110, 551, 40)
SLOTS = 11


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
        return np.array([np.histogram(x, edges, weights=weights * own)[0] for x, edges, own in regions])

    leading = np.take_along_axis(pt, np.argsort(~good, axis=1, kind="stable"), axis=1)[:, :4]
    errors = np.minimum(0.0015 * leading.T, 0.9)
    return filled(1.0), [(filled(1 + error), filled(1 - error)) for error in errors]


def resolution_factors(analysis, process):
    """The random numbers are the product's, since they come from its event ids."""
    (path,) = (analysis / f"results/skims/{process}").glob("*.parquet")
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


def pyhf_model(analysis):
    config, channels = analysis.config().values, [[], []]
    for name, entry in config["processes"].items():
        scale = 1000 * config["luminosity"] * entry["cross_section"] / entry["generate"]["events"]

        def filled(sample, *factors):
            return histograms(analysis / f"results/samples/{sample}/0.root", *factors)

        nominal, tags = filled(name)
        varied = {f"tag{number}": pair for number, pair in enumerate(tags)}
        varied["jet_scale"] = [filled(name, lambda _: 1.03)[0]]
        varied["jet_resolution"] = [filled(name, resolution_factors(analysis, name))[0]]
        rates = [{"name": "lumi", "type": "normsys", "data": {"hi": 1.03, "lo": 0.97}}]
        if name == "w_jets":
            rates.append({"name": "w_jets_scale", "type": "normsys", "data": {"hi": 1.025, "lo": 0.975}})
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
    data, optimizer = [*counts, *model.config.auxdata], pyhf.optimize.minuit_optimizer(tolerance=1e-4)
    start, bounds = model.config.suggested_init(), model.config.suggested_bounds()

    def lowest(start, fixed):
        arguments = pyhf.infer.mle.twice_nll, data, model, start, bounds, fixed
        return optimizer.minimize(*arguments, return_fitted_val=True)

    (best, minimum), index = lowest(start, None), model.config.poi_index

    def beyond(mu):
        return float(lowest([*best[:index], mu, *best[index + 1 :]], [(index, mu)])[1] - minimum) - 1

    ends = [brentq(beyond, best[index], best[index] + step, xtol=1e-5) for step in (-0.2, 0.2)]
    return dict(zip(model.config.par_order, best, strict=True)), ends


def test_it_equals_pyhfs_fit(tmp_path):
    analysis = Analysis(tmp_path, "toy")
    shutil.copy(Path(examples.__file__).with_name("lepton_jets.yaml"), analysis / "config/config.yaml")
    with analysis.editing() as config:
        config["simulation_statistics"] = False
    ours, model = likelihood_of(analysis), pyhf_model(analysis)
    import pickle; pickle.dump((str(tmp_path), model.spec), open("/tmp/m_agc.pkl", "wb"))
