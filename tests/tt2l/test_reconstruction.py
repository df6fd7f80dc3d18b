import numpy as np
import pytest
import vector
from tt2l_events import read_points

from refinable.tt2l.features import kinematic_features, spin_features
from refinable.tt2l.kinematics import TOP_MASS, W_MASS
from refinable.tt2l.reconstruction import (
    make_ellipse,
    make_side,
    quartic_roots,
    reconstruct_tops,
    solve_neutrinos,
)


def as_vector(p):
    return vector.array({"E": p[0], "px": p[1], "py": p[2], "pz": p[3]})


@pytest.fixture(scope="module")
def decays(test_data):
    """b, ℓ⁺, ν, b̄, ℓ⁻, ν̄ from MadGraph as (6, 4, events), boosted to a laboratory."""
    momenta = read_points(test_data / "matrix_element_points.csv")[1][:, 2:].transpose(1, 2, 0)
    x, y, z = np.random.default_rng(1).uniform(-1, 1, (3, momenta.shape[-1]))
    beta = vector.array({"x": 0.2 * x, "y": 0.2 * y, "z": 0.7 * z})
    moved = [as_vector(p).boost_beta3(beta) for p in momenta]
    return np.array([[p.E, p.px, p.py, p.pz] for p in moved])


def test_quartic_roots_agree_with_numpy():
    rng, roots, counts = np.random.default_rng(2), np.empty(4), set()
    quartics = rng.normal(size=(2000, 4)) * 3
    quartics[:100, [0, 2]] = 0  # even ones take a branch of their own
    for coefficients in quartics:
        expected = np.roots([1, *coefficients])
        count = quartic_roots(*coefficients, roots)
        counts.add(count)
        real = np.sort(expected.real[expected.imag == 0])
        np.testing.assert_allclose(np.sort(roots[:count]), real, atol=1e-5)
    assert counts == {0, 2, 4}


def test_true_neutrinos_are_among_the_solutions(decays):
    roots, found = np.empty(4), np.empty((4, 7))
    for b, plus, nu, antib, minus, antinu in np.ascontiguousarray(decays.transpose(2, 0, 1)):
        one, two = make_side(plus, b), make_side(minus, antib)
        first, second = (make_ellipse(side, 1.0, W_MASS**2, TOP_MASS**2) for side in (one, two))
        met = (*(nu + antinu)[1:3], 0.0)
        solutions = found[: solve_neutrinos(one, first, two, second, met, roots, found), :6]
        assert np.abs(solutions - [*nu[1:], *antinu[1:]]).max(axis=1).min() < 0.01
        for solution in solutions:
            other = np.array([np.linalg.norm(solution[3:]), *solution[3:]])
            assert as_vector((other + minus + antib)[:, None]).mass == pytest.approx(TOP_MASS, 1e-4)


def test_tops_are_found_whatever_the_order_of_the_jets(decays):
    b, plus, nu, antib, minus, antinu = decays
    count = b.shape[1]

    def reconstruct(*jets):
        flat = np.stack(jets, axis=-1).reshape(4, -1)
        ids, met = np.arange(count, dtype=np.uint64), (nu + antinu)[1:3]
        return reconstruct_tops(plus, minus, flat, np.full(count, 2), met, ids, smearings=60)

    top, antitop = reconstruct(b, antib)
    np.testing.assert_allclose(reconstruct(antib, b), (top, antitop), rtol=1e-9)
    assert np.isfinite(top[0]).mean() > 0.98
    assert np.nanmedian(as_vector(top).deltaR(as_vector(b + plus + nu))) < 0.2


def test_features_agree_with_the_vector_library(decays):
    momenta = decays[:3].sum(axis=0), decays[3:].sum(axis=0), decays[1], decays[4]
    top, antitop, plus, minus = map(as_vector, momenta)
    pair = top + antitop
    t, tbar = top.boostCM_of_p4(pair), antitop.boostCM_of_p4(pair)
    up = plus.boostCM_of_p4(pair).boostCM_of_p4(t).to_Vector3D().unit()
    down = minus.boostCM_of_p4(pair).boostCM_of_p4(tbar).to_Vector3D().unit()
    k = t.to_Vector3D().unit()
    beam = vector.array({"x": 0 * k.z, "y": 0 * k.z, "z": np.sign(k.z)})
    r, n = (beam - k * beam.dot(k)).unit(), beam.cross(k).unit()
    np.testing.assert_allclose(r.cross(k).dot(n), 1)
    flip = np.sign(abs(top.rapidity) - abs(antitop.rapidity))

    def xi(a, b):
        return up.dot(a) * down.dot(b)

    expected = {
        "m_ttbar": pair.mass,
        "pt_ttbar": pair.pt,
        "delta_eta_ttbar": top.deltaeta(antitop),
        "delta_abs_eta_ttbar": abs(top.eta) - abs(antitop.eta),
        "pt_top": top.pt,
        "eta_top": top.eta,
        "pt_antitop": antitop.pt,
        "eta_antitop": antitop.eta,
        "m_ll": (plus + minus).mass,
        "pt_ll": (plus + minus).pt,
        "delta_eta_ll": plus.deltaeta(minus),
        "delta_abs_eta_ll": abs(plus.eta) - abs(minus.eta),
        "delta_phi_ll": abs(plus.deltaphi(minus)),
        "cos_phi_lab": np.cos(plus.deltaangle(minus)),
        "xi_nn": xi(n, n),
        "xi_rr": xi(r, r),
        "xi_kk": xi(k, k),
        "xi_nr_plus": xi(n, r) + xi(r, n),
        "xi_nr_minus": xi(n, r) - xi(r, n),
        "xi_rk_plus": xi(r, k) + xi(k, r),
        "xi_rk_minus": xi(r, k) - xi(k, r),
        "xi_nk_plus": xi(n, k) + xi(k, n),
        "xi_nk_minus": xi(n, k) - xi(k, n),
        "xi_rstar_k": xi(r * flip, k),
        "xi_k_rstar": xi(k, r * flip),
        "xi_k_kstar": xi(k, k * flip),
    }
    features = kinematic_features(*momenta) | spin_features(*momenta)
    assert list(features) == list(expected)
    for name, values in expected.items():
        np.testing.assert_allclose(features[name], values, atol=1e-7, err_msg=name)
