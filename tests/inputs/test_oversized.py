"""Files that would fill the memory are refused after a small part of them is read."""

import gzip
import tracemalloc

import pytest
from event_files import lhe_text

from refinable import RefinableError
from refinable.events import skim
from refinable.inputs.files import open_text
from refinable.inputs.headers import read_headers
from refinable.variations.corrections import Correction

MEGABYTE = 2**20


def four_gigabytes(path, start, unit):
    piece = gzip.compress(unit * (4 * MEGABYTE // len(unit)))
    path.write_bytes(gzip.compress(start.encode()) + piece * 1024)
    return path


def peak_of_refusal(message, function, *arguments, **keywords):
    tracemalloc.start()
    try:
        with pytest.raises(RefinableError, match=message):
            function(*arguments, **keywords)
        return tracemalloc.get_traced_memory()[1] / MEGABYTE
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("start", "unit", "message"),
    [
        ("", b"1", "line of over 16 MB"),
        ("x,y\n1,2\n", b"1,", "line of over 16 MB"),
        (lhe_text().partition("<event>")[0], b"a", "line of over 16 MB"),
        (lhe_text().partition("</event>")[0], b"1 " * 500 + b"\n", "has no </event>"),
    ],
    ids=["one line", "in a table", "in a header", "an endless event"],
)
def test_events(tmp_path, start, unit, message):
    path = four_gigabytes(tmp_path / "events.gz", start, unit)
    assert peak_of_refusal(f"events.gz .*{message}", skim, path, tmp_path / "skim", key="a") < 100


def test_a_header(tmp_path):
    path = four_gigabytes(tmp_path / "banner.gz", "HepMC::Version 2\n", b"N")
    assert peak_of_refusal("banner.gz has a line of over", read_headers, [path]) < 100


def test_short_lines_that_only_pad_a_file(tmp_path):
    path = four_gigabytes(tmp_path / "events.gz", "", b"\n")
    with pytest.raises(RefinableError, match="unpacks to over"), open_text(path) as text:
        while text.read(MEGABYTE):
            pass


@pytest.mark.parametrize(
    ("unit", "message"), [(b"0,", "too large"), (b" ", "too large"), (b"[", "levels deep")]
)
def test_a_correction(tmp_path, unit, message):
    path = four_gigabytes(tmp_path / "sf.json.gz", '{"corrections": [', unit)
    assert peak_of_refusal(f"sf.json.gz .*{message}", Correction, path, None, {}) < 300


def test_long_files_with_any_line_ends_are_read_whole(tmp_path):
    (tmp_path / "old_mac.csv").write_bytes((b"1" * 1023 + b"\r") * 20_000)
    with open_text(tmp_path / "old_mac.csv") as lines:
        assert sum(map(len, lines)) == 1024 * 20_000
