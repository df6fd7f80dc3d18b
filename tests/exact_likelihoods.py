"""Likelihoods from known coefficient functions, with nothing trained."""

import numpy as np
import pytest

from refinable.model import Nuisance, Process, Region, Simulation, build_likelihood
from refinable.polynomial import polynomial_terms


class Known:
    features = None

    def __init__(self, parameters, degree, predict):
        self.parameters, self.terms = parameters, polynomial_terms(parameters, degree)
        self.predict = predict


def binned(pois, degree, yields, coefficients, rates=None):
    """One process; ``coefficients`` is (bins, terms). Bin i holds i <= x < i + 1."""
    bins = np.repeat(np.arange(len(yields)), 20)
    weight = np.take(yields, bins) / 20 / 1000
    smeft = Known(pois, degree, lambda x: np.take(coefficients, x[:, 0].astype(int), axis=0))
    x, held_out = bins[:, None] + 0.5, np.ones(len(bins), dtype=bool)
    return build_likelihood(
        [Process("signal", {"smeft": smeft}, rates=rates or {})],
        {"signal": Simulation(x, weight, held_out, weight[:, None] * smeft.predict(x))},
        features=["x"],
        pois=pois,
        nuisances=[Nuisance(name, name) for name in rates or {}],
        luminosity=1.0,
        regions=[Region("all", bins={"x": list(range(len(yields) + 1))})],
    )


def squared_amplitude(pois, amplitudes):
    """The coefficients of |1 + Σ poi·amplitude|², from amplitudes as (rows, POIs)."""
    of = dict(zip(pois, amplitudes.T, strict=True))
    return np.column_stack(
        [
            (of[a] * (of[b[0]].conj() if b else 1)).real * (1 if b == [a] else 2)
            for a, *b in polynomial_terms(pois, 2)
        ]
    )


def two_processes(rows=1500, negative_share=0.0):
    """Every kind of term: shared parameters, a cubic group, correlated and floating priors."""
    rng = np.random.default_rng(3)

    def smooth(count, size):
        directions, offsets = rng.normal(size=(2, count)), rng.normal(size=count)
        return lambda x: size * np.tanh(x @ directions + offsets)

    def smeft(pois):
        real, imaginary = smooth(len(pois), 0.2), smooth(len(pois), 0.1)
        return Known(pois, 2, lambda x: squared_amplitude(pois, real(x) + 1j * imaginary(x)))

    signal = {"smeft": smeft(["a", "b"]), "scales": Known(["r", "f"], 3, smooth(9, 0.02))}
    background = {
        "smeft": smeft(["b"]),
        "shape": Known(["r"], 2, smooth(2, 0.05)),
        "ratio": Known(["ratio"], 1, lambda x: 0.5 * x[:, :1] - 0.125),
    }

    def simulation(centre, cross_section):
        weight = np.where(rng.random(rows) < negative_share, -1.0, 1.0)
        x = rng.normal([centre, 0], size=(rows, 2))
        return Simulation(x, cross_section * weight / weight.sum(), np.ones(rows, dtype=bool))

    return build_likelihood(
        [
            Process("signal", signal, rates={"lumi": 0.05, "f": 0.02}),
            Process("background", background, ["signal"], {"lumi": 0.05, "norm": 0.3}),
        ],
        {"signal": simulation(0.0, 4.0), "background": simulation(0.5, 1.0)},
        features=["x", "y"],
        pois=["a", "b"],
        nuisances=[
            Nuisance("r", "scales", correlated_with={"f": 0.4}),
            Nuisance("f", "scales"),
            Nuisance("lumi", "lumi"),
            Nuisance("norm", "norm", "floating"),
        ],
        luminosity=1.0,
    )


def assert_derivatives_match_differences(data, values, free, step=1e-5, within=1e-5):
    value, gradient, hessian = data.derivatives(values, free)
    assert value == pytest.approx(data.value(values), rel=1e-12)
    assert data.derivatives(values, free, order=1)[1] == pytest.approx(gradient, rel=1e-10)
    for slot, unit in enumerate(np.eye(len(values))[free]):
        up, down = (data.derivatives(values + sign * step * unit, free) for sign in (1, -1))
        assert gradient[slot] == pytest.approx(
            (up[0] - down[0]) / (2 * step), rel=within, abs=within
        )
        assert hessian[slot] == pytest.approx(
            (up[1] - down[1]) / (2 * step), rel=within, abs=within
        )
