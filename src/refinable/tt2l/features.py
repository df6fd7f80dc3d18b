"""The kinematic features and spin products of a reconstructed event."""

import numpy as np

from refinable.tt2l.kinematics import Array, boost_to, dot, eta, mass, pt, rapidity, unit


def kinematic_features(top: Array, antitop: Array, plus: Array, minus: Array) -> dict[str, Array]:
    """Return by name the features in the laboratory, from the tops and the two leptons."""
    return {
        **_pair_features("ttbar", top, antitop),
        "pt_top": pt(top),
        "eta_top": eta(top),
        "pt_antitop": pt(antitop),
        "eta_antitop": eta(antitop),
        **_pair_features("ll", plus, minus),
        "delta_phi_ll": np.arctan2(
            np.abs(plus[1] * minus[2] - plus[2] * minus[1]), plus[1] * minus[1] + plus[2] * minus[2]
        ),
        "cos_phi_lab": dot(unit(plus[1:]), unit(minus[1:])),
    }


def spin_features(top: Array, antitop: Array, plus: Array, minus: Array) -> dict[str, Array]:
    """Return by name the products ξ_ab = (ℓ⁺·a)(ℓ⁻·b) of the leptons' directions in their tops."""
    pair = top + antitop
    top_in_pair, antitop_in_pair = boost_to(top, pair), boost_to(antitop, pair)
    k = unit(top_in_pair[1:])
    # The beams are alike, so r and n follow the one that the top is closer to.
    n = np.copysign(1.0, k[2]) * unit(np.array([-k[1], k[0], np.zeros_like(k[0])]))
    axes = {"k": k, "r": np.cross(k, n, axis=0), "n": n}

    def cosines(lepton: Array, parent: Array) -> dict[str, Array]:
        direction = unit(boost_to(boost_to(lepton, pair), parent)[1:])
        return {name: dot(direction, axis) for name, axis in axes.items()}

    cos_plus, cos_minus = cosines(plus, top_in_pair), cosines(minus, antitop_in_pair)
    xi = {a + b: cos_plus[a] * cos_minus[b] for a in axes for b in axes}
    features = {f"xi_{ab}": xi[ab] for ab in ("nn", "rr", "kk")}
    for ab in ("nr", "rk", "nk"):
        features[f"xi_{ab}_plus"] = xi[ab] + xi[ab[::-1]]
        features[f"xi_{ab}_minus"] = xi[ab] - xi[ab[::-1]]
    star = np.copysign(1.0, np.abs(rapidity(top)) - np.abs(rapidity(antitop)))
    features["xi_rstar_k"] = star * xi["rk"]
    features["xi_k_rstar"] = star * xi["kr"]
    features["xi_k_kstar"] = star * xi["kk"]
    return features


def _pair_features(name: str, first: Array, second: Array) -> dict[str, Array]:
    pair, first_eta, second_eta = first + second, eta(first), eta(second)
    return {
        f"m_{name}": mass(pair),
        f"pt_{name}": pt(pair),
        f"delta_eta_{name}": first_eta - second_eta,
        f"delta_abs_eta_{name}": np.abs(first_eta) - np.abs(second_eta),
    }
