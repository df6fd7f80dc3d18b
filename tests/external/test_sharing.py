"""Imported models beside each other and beside our own channels."""

import numpy as np
import pytest
from foreign_models import counting_card, random_workspace, written

from refinable import Likelihood, RefinableError
from refinable.external import read_datacard, read_workspace
from refinable.inference import intervals
from refinable.inference.minimiser.profiler import Profiler
from refinable.inference.pseudo_data import ToyMaker
from refinable.model import Nuisance, Process, Region, Simulation, build_likelihood
from refinable.storage import read_arrays, write_arrays

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def card(folder, name, *arguments):
    return read_datacard(written(folder / f"{name}.txt", counting_card(*arguments)))


def our_bin(observed, prior="gaussian"):
    """10·r·1.1^lumi + 40·1.5^k events."""
    x, rates = np.zeros((100, 1)), {"s": {"lumi": np.log(1.1)}, "b": {"k": np.log(1.5)}}
    return build_likelihood(
        [Process("s", rates=rates["s"], signal_strength="r"), Process("b", rates=rates["b"])],
        {n: Simulation(x, np.full(100, y / 1e5), x[:, 0] == 0) for n, y in (("s", 10), ("b", 40))},
        features=["x"],
        pois=["r"],
        nuisances=[Nuisance("lumi", "lumi"), Nuisance("k", "k", prior)],
        luminosity=1,
        regions=[Region("all", bins={"x": [-1, 1]})],
    ).with_data(observed=np.zeros((observed, 1)))


def test_our_bin_beside_a_card_is_the_card_with_both_bins(tmp_path):
    lines = "lumi lnN 1.2 -", "k rateParam * b 1"
    both = Likelihood.combine(our_bin(57, "floating"), card(tmp_path, "c", 210, 2, 200, *lines))
    header = "bin a o\nobservation 210 57\nbin a a o o\nprocess s b s b\nprocess 0 1 0 1\n"
    text = header + "rate 2 200 10 40\nlumi lnN 1.2 - 1.1 -\nk rateParam * b 1\n"
    whole = read_datacard(written(tmp_path / "whole.txt", text))
    assert both.parameters == ["r", "lumi", "k"]
    point = {"r": 1.7, "lumi": 0.4}
    assert both.data(point | {"k": 0.3}) == pytest.approx(
        whole.data(point | {"k": 1.5**0.3}), abs=1e-5
    )
    (ours,), (theirs,) = (intervals(model.data, "r")[95] for model in (both, whole))
    assert (ours.low, ours.high) == pytest.approx((theirs.low, theirs.high), abs=2e-3)


def test_a_gaussian_in_its_own_units_becomes_our_pull(tmp_path):
    imported = card(tmp_path, "c", 30, 5, 20, "lumi rateParam a s 1", "lumi param 1 0.03")
    both = Likelihood.combine(our := our_bin(57), imported)
    # Each part has the prior, which counts once.
    parts = our.data({"lumi": 1.5}) + imported.data({"lumi": 1.045}) - 1.5**2
    assert both.data({"lumi": 1.5}) == pytest.approx(parts)


def test_a_sideband_of_two_cards_counts_once(tmp_path):
    one, other = (card(tmp_path, name, 4, 1, 4, "side gmN 8 - 0.5") for name in "ab")
    constraint = 2 * (6 - 8 - 8 * np.log(6 / 8))
    found = Likelihood.combine(one, other).data({"side": 6})
    assert found == pytest.approx(2 * one.data({"side": 6}) - constraint)


def test_the_parameters_of_single_bins_are_never_shared(tmp_path):
    model = read_workspace(written(tmp_path / "w.json", random_workspace(1, channels=1)))
    twice = Likelihood.combine(model, model)
    assert {"w/stat_c0[0]", "w (2)/stat_c0[0]", "lumi", "k"} <= set(twice.nuisances)


def test_different_constraints_are_refused(tmp_path):
    with pytest.raises(RefinableError, match="k has different constraints"):
        Likelihood.combine(our_bin(5), card(tmp_path, "c", 3, 1, 2, "k rateParam a b 1"))
    with pytest.raises(RefinableError, match="different kinds of data"):
        Likelihood.combine(our_bin(5).with_data(), card(tmp_path, "c", 3, 1, 2))


def test_toys_draw_the_bins_and_every_kind_of_constraint(tmp_path):
    lines = "side gmN 100 - 2", "e rateParam a b 1", "e param 1 0.08", "x lnN - 1.06"
    maker = ToyMaker(card(tmp_path, "c", 0, 100, 200, *lines), {}, "model")
    profilers = (Profiler(maker.draw(seed)) for seed in range(500))
    fitted = [each.descend(maker.truth, {}).values[0] for each in profilers]
    variance = 300 + 200**2 * (1 / 100 + 0.08**2 + np.log(1.06) ** 2)
    assert np.std(fitted) == pytest.approx(np.sqrt(variance) / 100, rel=0.1)


def test_a_blind_likelihood_is_stored_without_the_files_data(tmp_path):
    card(tmp_path, "c", 3, 1, 2).with_data().save(tmp_path / "blind")
    assert "observed" not in read_arrays(tmp_path / "blind/channel_0/external.npz", "external")[1]
    assert Likelihood.load(tmp_path / "blind").data.label == "Asimov data at the SM"


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("children", 10**6),
        ("children", -1),
        ("kinds", 9),
        ("starts", 99),
        ("cells", 10**6),
        ("weights", np.nan),
    ],
)
def test_a_damaged_graph_never_reaches_the_kernels(tmp_path, name, value):
    card(tmp_path, "c", 3, 1, 2, "x lnN 1.1 -").save(tmp_path / "stored")
    description, arrays = read_arrays(
        file := tmp_path / "stored/channel_0/external.npz", "external"
    )
    arrays[name] = np.append(arrays[name][:-1], value)
    write_arrays(file, "external", description, arrays)
    with pytest.raises(RefinableError, match=r"external\.npz is truncated or damaged"):
        Likelihood.load(tmp_path / "stored")
