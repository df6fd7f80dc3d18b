import pytest
from event_files import lhe_text

from refinable import RefinableError
from refinable.events import inspect_file
from refinable.inputs.smeft_points import point_from_name

CARD = "<slha>\nBlock SMEFT\n 1 {} # ctg\n 2 0.0 # cqq\nBlock SMEFTcutoff\n 1 1e3 # Lambda\n</slha>"


def inspect_text(tmp_path, text, encoding="utf-8"):
    (tmp_path / "header").write_text(text, encoding=encoding)
    return inspect_file(tmp_path / "header")


def banner(weights, card=""):
    listed = "".join(f"<weight id='{name}'>{body}</weight>\n" for name, body in weights.items())
    group = f"<weightgroup name='g'>\n{listed}</weightgroup>"
    return lhe_text(f"{card}\n<initrwgt>\n{group}\n</initrwgt>", events=0)


@pytest.mark.parametrize(
    ("name", "point"),
    [
        ("ctGRe_m1p5_ctGIm_0", {"ctGRe": -1.5, "ctGIm": 0}),
        ("EFTrwgt3_ctG_-1.2_cQq_0.4", {"ctG": -1.2, "cQq": 0.4}),
        ("ctg_p1", {"ctg": 1}),
        ("cW_1em3_cB_min2p5", {"cW": 1e-3, "cB": -2.5}),
        ("SM_point", {}),
        ("scale_up", None),
        ("1001", None),
        ("c1_1_up", None),
    ],
)
def test_points_from_names(name, point):
    assert point_from_name(name) == point


def test_set_lines_win_where_they_resolve(tmp_path):
    weights = {
        "ctG_1": "set param_card smeft 1 2.0 # orig: 0.0",
        "cW_3": "set param_card smeft 9 3.0",
        "cQq_1": "",
        "dummy": "",
    }
    found = inspect_text(tmp_path, banner(weights, CARD.format(0)))
    assert found["smeft_points"] == {"ctG_1": {"ctG": 2}, "cW_3": {"cW": 3}}
    assert "1 weights have no `set` line" in found["warnings"][0]


def test_coefficients_that_are_not_set_stay_at_the_simulated_point(tmp_path):
    weights = {"a": "set param_card smeft 2 1.0", "b": "set param_card smeft 1 0.0 # orig: 4.0"}
    found = inspect_text(tmp_path, banner(weights, CARD.format(4)))
    assert found["reference_point"] == {"ctg": 4}
    assert found["smeft_points"] == {"a": {"ctg": 4, "cqq": 1}, "b": {"ctg": 0}}


def test_a_whole_block_is_set_at_once(tmp_path):
    weights = {"a": "set smeft all 0\nset cqq 2"}
    found = inspect_text(tmp_path, banner(weights, CARD.format(4)))
    assert found["smeft_points"] == {"a": {"ctg": 0, "cqq": 2}}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_reweight_card(tmp_path, encoding):
    card = (
        "# für tt\r\nchange rwgt_dir rwgt\r\nlaunch --rwgt_name=dummy # first\r\n"
        "launch --rwgt_name=ctg_p1\r\n set ctG 1\r\n set MT 172.5\r\n"
        "launch\r\n SET ctg -1d0\r\n set MT 172.5\r\n"
    )
    found = inspect_text(tmp_path, card, encoding)
    assert found["smeft_points"] == {"ctg_p1": {"ctG": 1}, "rwgt_3": {"ctG": -1}}
    assert (found["determined_terms"], found["undetermined_terms"]) == (["ctG", "ctG*ctG"], [])


def test_scales_are_told_from_their_lookalikes(tmp_path):
    weights = {
        "a": "MUR=2.0 dyn_scale_choice=HT",
        "b": "MUR=2.0 alpsfact=0.5",
        "c": "fsr:muR=2",
        "d": "MUR=2.0",
        "e": "renscfact=0.5d0 facscfact=2d0",
        "f": "dyn= -1 muR=0.10000E+01 muF=0.50000E+00",
        "MUR05_MUF0p5": "",
        "g": "PDF=260001 MemberID=1",
    }
    found = inspect_text(tmp_path, banner(weights))
    expected = {"d": [2, 1], "e": [0.5, 2], "f": [1, 0.5], "MUR05_MUF0p5": [0.5, 0.5]}
    assert found["scale_points"] == expected
    assert [members["weights"] for members in found["pdf_sets"]] == [["g"]]


def test_hepmc3_names(tmp_path):
    text = "HepMC::Version 3.02\nW Weight\\|a b\nE 0 1 2\nW 1.0 2.0\n"
    assert inspect_text(tmp_path, text)["weights"] == ["Weight", "a b"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('HepMC::Version 2\nN 3 "a" "b"', "announces 3 names and has 2"),
        ("launch --rwgt_name=a\nset ctG 1,5\n", "cannot read `set ctG 1,5`"),
        ("launch --rwgt_name=a\nlaunch --rwgt_name=a\n", "more than once: a"),
        ("launch\nset ctG 1e300\n", "cannot read `set ctG 1e300`"),
        pytest.param(f"launch\nset a scan:[{'1,' * 40_000}]", "not one short list", id="scan"),
        pytest.param("".join(f"launch\nset c{n} 1\n" for n in range(400)), "moves 400", id="wide"),
        ("<initrwgt>\n<weight id='1'>", "never closed"),
    ],
)
def test_faulty_headers(tmp_path, text, message):
    with pytest.raises(RefinableError, match=message):
        inspect_text(tmp_path, text)
