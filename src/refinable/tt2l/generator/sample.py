"""One file of simulated events."""

from numbers import Integral, Real
from typing import Any

import numpy as np
import uproot
from numpy.typing import NDArray

from refinable.errors import RefinableError
from refinable.seeds import seed_from
from refinable.storage import PathLike, atomic_path
from refinable.tt2l.generator.delphes_layout import Collections, append, lay_out
from refinable.tt2l.generator.detector import Measurement, measure
from refinable.tt2l.generator.drell_yan import DrellYan
from refinable.tt2l.generator.hard_process import HardProcess
from refinable.tt2l.generator.shower import NOMINAL_ALPHA_S, Jets, shower
from refinable.tt2l.generator.ttbar import TopPairs, oversampling
from refinable.tt2l.generator.weights import SMEFT_POINTS, Weights

_TRIALS = 32768  # at a time; part of what a seed means
_BASKET_EVENTS = 30000
_ZSTD = uproot.ZSTD(1)
# Below the analysis's 20 and 30 GeV, which leaves room for calibration shifts.
_SKIM_LEPTON_PT = 18.0
_SKIM_JET_PT = 26.0


def generate(
    path: PathLike,
    *,
    events: int,
    seed: int,
    process: str = "ttbar",
    skim: bool = False,
    min_m_ttbar: float = 700.0,
    shower_alpha_s: float = NOMINAL_ALPHA_S,
    smeft_weights: bool = True,
    pdf_weights: int = 0,
    tail_mass: float | None = None,
) -> float:
    """Write ``events`` events as a Delphes tree, and return their cross section in pb.

    ``process`` is "ttbar" or "drell_yan". With ``skim``, only events with two leptons, three jets
    and two b-tags are stored and counted, in ``events`` and in the cross section alike.
    Events are unweighted unless ``tail_mass`` is given, in GeV. Top pairs beyond it are then
    drawn far more often than they occur, and weigh as much less.
    """
    _check_number("events", events, Integral, 1, 10**9)
    _check_number("seed", seed, Integral, 0, 2**64)
    _check_number("min_m_ttbar", min_m_ttbar, Real, 346, 3000)
    _check_number("shower_alpha_s", shower_alpha_s, Real, 0.05, 0.25)
    _check_number("pdf_weights", pdf_weights, Integral, 0, 1000)
    _check_choice("process", process, ("ttbar", "drell_yan"))
    _check_choice("skim", skim, (True, False))
    _check_choice("smeft_weights", smeft_weights, (True, False))
    if tail_mass is not None:
        _check_number("tail_mass", tail_mass, Real, 346, 6000)
        _check_choice("process, with a tail_mass,", process, ("ttbar",))

    tail = tail_mass or np.inf
    source: HardProcess = TopPairs(min_m_ttbar, tail) if process == "ttbar" else DrellYan()
    weights = Weights(SMEFT_POINTS if smeft_weights and process == "ttbar" else [], pdf_weights)
    rng = np.random.default_rng(seed_from("tt2l generator", seed))
    drawn = passed = written = 0
    passed_weight = 0.0
    blocks: list[Collections] = []
    with atomic_path(path) as temporary, uproot.recreate(temporary, compression=_ZSTD) as file:
        while passed < events:
            hard = source.draw(rng, _TRIALS)
            truth = shower(rng, hard, shower_alpha_s)
            seen = measure(rng, truth, hard.is_muon)
            kept = _skimmed(truth.jets, seen) if skim else np.arange(len(hard))
            stored = kept[: events - passed]
            weight = 1 / oversampling(hard.mass, hard.channel == 0, tail)
            values = weight[stored, None] * weights.values(hard.select(stored))
            blocks.append(lay_out(hard, truth, seen, stored, values))
            passed_weight += float(weight[kept].sum())
            drawn, passed = drawn + len(hard), passed + len(kept)
            if passed >= min(events, written + _BASKET_EVENTS):
                append(file, blocks)
                blocks, written = [], passed
        cross_section = source.cross_section * passed_weight / drawn
        file["lhe_header"] = (
            f"<header>\n<!-- refinable's built-in generator: {process}, {cross_section:.5g} pb "
            f"stored, at leading order with a parametrised detector -->\n"
            f"{weights.header()}\n</header>\n"
        )
    return cross_section


def _skimmed(jets: Jets, seen: Measurement) -> NDArray[np.int64]:
    """The numbers of the events that come near to passing the analysis's cuts on objects."""
    leptons = np.all(seen.lepton_found & (seen.lepton_pt > _SKIM_LEPTON_PT), axis=0)
    central = (seen.jet_pt > _SKIM_JET_PT) & (np.abs(jets.eta) < 2.5)
    count, tags = (
        np.bincount(jets.event[chosen], minlength=len(leptons))
        for chosen in (central, central & seen.jet_tagged)
    )
    return np.flatnonzero(leptons & (count >= 3) & (tags >= 2))


def _check_number(name: str, value: Any, kind: type, low: float, high: float) -> None:
    if isinstance(value, bool) or not (isinstance(value, kind) and low <= value <= high):  # type: ignore[operator]
        noun = "an integer" if kind is Integral else "a number"
        raise RefinableError(
            f"The generator's {name} must be {noun} from {low:g} to {high:g}, not {value!r}."
        )


def _check_choice(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    if value not in choices:
        raise RefinableError(
            f"The generator's {name} must be {' or '.join(map(str, choices))}, not {value!r}."
        )
