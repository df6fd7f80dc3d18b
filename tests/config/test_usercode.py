import sys

import pytest

from refinable import RefinableError
from refinable.usercode import code_digest, load_object


@pytest.fixture
def code(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "select.py").write_text(
        "import numpy\nfrom my_cuts.jets import PT\n\nclass Mine:\n    cut = PT\n"
    )
    (tmp_path / "my_cuts").mkdir()
    (tmp_path / "my_cuts/__init__.py").touch()
    (tmp_path / "my_cuts/jets.py").write_text("from .units import GEV\nPT = 30 * GEV\n")
    (tmp_path / "my_cuts/units.py").write_text("GEV = 1\n")
    yield tmp_path
    for name in [name for name in sys.modules if name.startswith("my_cuts")]:
        del sys.modules[name]


def digest(folder):
    code_digest.cache_clear()
    return code_digest(f"{folder}/select.py:Mine")


def test_the_digest_follows_imports_and_ignores_comments(code):
    before = digest(code)
    (code / "my_cuts/units.py").write_text("# natural units\nGEV  =  1\n")
    (code / "unrelated.py").write_text("x = 1\n")
    assert digest(code) == before
    (code / "my_cuts/units.py").write_text("GEV = 1000\n")
    assert digest(code) != before


def test_a_file_imports_its_neighbours_whatever_its_name(code):
    assert load_object(f"{code}/select.py:Mine").cut == 30
    with pytest.raises(RefinableError, match="defines no `Yours`"):
        load_object(f"{code}/select.py:Yours")


def test_a_syntax_error_is_found_before_any_job(code):
    (code / "my_cuts/units.py").write_text("\nGEV = (\n")
    with pytest.raises(RefinableError, match=r"units\.py, line 2"):
        digest(code)
