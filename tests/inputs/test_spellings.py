"""Cards, banners and headers, written at random in the spellings in use, and read back."""

import contextlib
import gzip
import random
from itertools import product

import numpy as np
import pytest
from event_files import Features, lhe_text, select

from refinable import RefinableError
from refinable.events import inspect_file, smeft_coefficients

NAMES = ["ctG", "cQq", "cHWB"]
SEEDS = range(40)


def number(rng, value):
    if not value:
        return rng.choice(["0", "0.0", "0.000000e+00", "1e-99", "1e-8"])
    return rng.choice([f"{value}", f"{value:+.6e}", f"{value:.4E}", f"{value}d0"])


def gap(rng):
    return rng.choice([" ", "  ", "\t", "\xa0"])


def any_case(rng, word):
    return rng.choice([word, word.lower(), word.upper()])


def saved(rng, path, text):
    data = text.replace("\n", rng.choice(["\n", "\r\n"])).encode(
        rng.choice(["utf-8", "utf-8-sig", "utf-16"])
    )
    path.write_bytes(rng.choice([bytes, gzip.compress])(data))
    return path


def parameter_card(rng, simulated):
    entries = "".join(
        f"{gap(rng)}{index}{gap(rng)}{number(rng, simulated[name])} #{gap(rng)}{name}\n"
        for index, name in enumerate(NAMES, 1)
    )
    return f"{any_case(rng, 'Block')} {any_case(rng, 'smeft')} # EFT\n{entries}DECAY 6 Auto\n"


def set_lines(rng, point):
    lines = [rng.choice(["", "set WT Auto", "# set ctG 9"])]
    for name, value in point.items():
        index = NAMES.index(name) + 1
        target = rng.choice([any_case(rng, name), f"smeft {index}", f"param_card SMEFT {index}"])
        lines.append(gap(rng).join([any_case(rng, "set"), target, number(rng, value)]))
    return "\n".join(rng.sample(lines, len(lines))) + rng.choice(["\n", " # note\n\n"])


def random_launches(rng):
    """The simulated point, what each launch sets, and where it therefore lies."""
    simulated = {name: rng.choice([0, 0, 1.5]) for name in NAMES}
    launches = {
        f"{rng.choice(['p', 'P', 'point-'])}{index}x": {
            name: rng.choice([0, -2.0, 0.25, 3.0]) for name in rng.sample(NAMES, rng.randint(1, 3))
        }
        for index in range(rng.randint(1, 6))
    }
    launches["lastx"] = dict.fromkeys(NAMES, 1.0)
    return simulated, launches, {name: moved(simulated | at) for name, at in launches.items()}


def moved(point):
    return {name.lower(): value for name, value in point.items() if value}


def points_in(found):
    return {name: moved(point) for name, point in found["smeft_points"].items()}


def reweight_card(rng, launches):
    return "change rwgt_dir rwgt\n" + "".join(
        f"launch{gap(rng)}--rwgt_name{rng.choice('= ')}{name}\n{set_lines(rng, point)}"
        for name, point in launches.items()
    )


def banner(rng, simulated, launches):
    quote = rng.choice("'\"")
    weights = "".join(
        f"<weight id={quote}{name}{quote}{rng.choice(['', ' '])}>{set_lines(rng, point)}</weight>\n"
        for name, point in launches.items()
    )
    block = f"<initrwgt>\n<weightgroup name='mg_reweighting'>\n{weights}</weightgroup></initrwgt>\n"
    card = f"<slha>\n{parameter_card(rng, simulated)}</slha>\n"
    return lhe_text(card + block * rng.randint(1, 2), events=0)


@pytest.mark.parametrize("seed", SEEDS)
def test_cards_and_banners_give_the_points_that_were_written(tmp_path, seed):
    rng = random.Random(seed)
    simulated, launches, points = random_launches(rng)
    card = saved(rng, tmp_path / "card", reweight_card(rng, launches))
    parameters = saved(rng, tmp_path / "parameters", parameter_card(rng, simulated))
    whole = saved(rng, tmp_path / "banner", banner(rng, simulated, launches))
    for found in (inspect_file(card, header=parameters), inspect_file(whole)):
        assert points_in(found) == points
        assert moved(found["reference_point"]) == moved(simulated)


@pytest.mark.parametrize("seed", SEEDS)
def test_hepmc_headers_give_their_names_and_scales(tmp_path, seed):
    rng = random.Random(seed)
    form = rng.choice(
        ["MUR{}_MUF{}", "muR={} muF={}", "AUX_MUR={}_MUF={}", "renscfact={} facscfact={}"]
    )
    scales = {form.format(r, f): [r, f] for r, f in product((0.5, 1.0, 2.0), repeat=2)}
    names = rng.sample(["Weight", "fsr:muRfac=2", *scales], 11)
    quoted = " ".join(f'"{name}"' for name in names)
    joined = "\\|".join(names)
    text = rng.choice(
        [f"HepMC::Version 2\nE 0\nN 11 {quoted} \n", f"HepMC::Version 3\nW {joined}\nE 0\n"]
    )
    found = inspect_file(saved(rng, tmp_path / "header", text))
    assert (found["weights"], found["scale_points"]) == (names, scales)


@pytest.mark.parametrize("seed", range(4))
def test_a_mangled_header_gives_a_result_or_our_error(tmp_path, seed):
    rng = random.Random(seed)
    simulated, launches, _ = random_launches(rng)
    pieces = [
        "scan:[1,",
        "1e999",
        "²",
        "<weight id=",
        "launch\n",
        "{",
        '"',
        "change process NP^2==",
        "",
    ]
    for text in [reweight_card(rng, launches), banner(rng, simulated, launches)] * 25:
        for _ in range(3):
            start = rng.randrange(len(text))
            text = text[:start] + rng.choice(pieces) + text[start + rng.randrange(20) :]
        with contextlib.suppress(RefinableError):
            assert isinstance(inspect_file(saved(rng, tmp_path / "a", text))["weights"], list)


def test_a_scan_is_one_weight_for_each_value(tmp_path):
    (tmp_path / "a").write_text(
        "launch\nset cA scan1:[1, -2]\nset cB scan1: [0, 3]\nlaunch\nset cA 4\n"
    )
    assert list(points_in(inspect_file(tmp_path / "a")).items()) == [
        ("rwgt_1", {"ca": 1}),
        ("rwgt_2", {"ca": -2, "cb": 3}),
        ("rwgt_3", {"ca": 4}),
    ]
    (tmp_path / "a").write_text("launch\nset cA scan:[1, -2]\nset cB scan:[0, 3]\n")
    with pytest.raises(RefinableError, match="banner"):
        inspect_file(tmp_path / "a")


def test_small_couplings_are_not_taken_for_zero(tmp_path):
    (tmp_path / "a").write_text(
        "launch\nset FT0 1e-12\nset cA 1e-9\nlaunch\nset FT0 -2e-12\nset cA 1\n"
    )
    found = points_in(inspect_file(tmp_path / "a"))
    assert found == {"rwgt_1": {"ft0": 1e-12}, "rwgt_2": {"ft0": -2e-12, "ca": 1}}


@pytest.mark.parametrize(
    ("model", "linear", "square"),
    [
        ("SMEFTsim", "NP=1 NP^2==1", "NP==1"),
        ("SMEFTsim", "NP<=1 NP^2==1 NPprop=0", "NP<=1 NP^2==2"),
        ("dim6top", "DIM6=1 DIM6^2==1 FCNC=0", "DIM6=1 DIM6^2>1"),
        ("SMEFTatNLO", "NP=2 NP^2==2", "NP=2 NP^2==4"),
    ],
)
def test_interference_and_square_from_separate_launches(tmp_path, model, linear, square):
    # The weight is 2 + 0.4 a + 0.6 b + 0.1 a² + 0.05 a b + 0.3 b².
    weights = {"i": 0.8, "j": 0.6, "k": 0.4, "l": 0.3, "m": 0.45}
    (tmp_path / "a.lhe").write_text(
        lhe_text(f"<MG5ProcCard>\nimport model {model}\n</MG5ProcCard>", weights)
    )
    (tmp_path / "card").write_text(
        f"change process p p > t t~ {linear}\n"
        "launch --rwgt_name=i\nset cA 2\nlaunch --rwgt_name=j\nset cB 1\n"
        f"change process p p > t t~ {square}\n"
        "launch --rwgt_name=k\nset cA 2\nlaunch --rwgt_name=l\nset cB 1\n"
        "launch --rwgt_name=m\nset cA 1\nset cB 1\n"
    )
    selected = select(tmp_path, [tmp_path / "a.lhe"], Features(), header=tmp_path / "card")
    found = smeft_coefficients(*selected, pois=["cA", "cB"])
    np.testing.assert_allclose(found, [[0.4, 0.6, 0.1, 0.05, 0.3]] * 2)
