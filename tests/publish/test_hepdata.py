"""What the submission holds. Another process writes it, since hepdata_lib changes PyYAML."""

import subprocess
import sys
import tarfile

import numpy as np
import pytest
import yaml

from refinable.labels import Labels
from refinable.publish.tables import interval_tables

WRITE = """
from pathlib import Path
from refinable.labels import Labels
from refinable.publish import hepdata
from refinable.publish.tables import Table

assert hepdata.LARGEST_ARCHIVE == 52_000_000
table = Table("Intervals", "About.", ["x"], ["y"], [[n, n**0.5] for n in range(300)])
def write(name, *cautions):
    files = f"{name}/submission.yaml", f"{name}.tar.gz"
    hepdata.write_submission([table], Labels(luminosity="1"), "likelihood", *files, cautions)
write("whole")
# The likelihood alone is under this, and with the tables over it.
hepdata.LARGEST_ARCHIVE = Path("whole/likelihood.tar.gz").stat().st_size + 500
write("tables", "The cut `pt < 5` is <b>odd</b>.", "Another.")
hepdata.LARGEST_ARCHIVE = 500
write("none")
"""


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hepdata")
    (folder / "likelihood").mkdir()
    (folder / "likelihood/rows.npz").write_bytes(np.random.default_rng(1).bytes(100_000))
    run = subprocess.run([sys.executable, "-c", WRITE], cwd=folder, capture_output=True, text=True)
    return folder, run.stderr


def packed(archive):
    with tarfile.open(archive) as stream:
        return stream.getnames(), list(yaml.safe_load_all(stream.extractfile("submission.yaml")))


def test_the_limit_is_on_the_whole_archive(written):
    folder, messages = written
    assert "likelihood.tar.gz" in packed(folder / "whole.tar.gz")[0]
    assert "likelihood.tar.gz" not in packed(folder / "tables.tar.gz")[0]
    assert not (folder / "tables/likelihood.tar.gz").exists()
    assert messages.count("is left out") == 1
    assert "The tables alone are over" in messages
    assert not (folder / "none.tar.gz").exists()


def test_the_warnings_travel_with_the_numbers(written):
    record, table = packed(written[0] / "tables.tar.gz")[1]
    assert "Warning: The cut `pt < 5` is < b>odd< /b>.\n\nWarning: Another." in record["comment"]
    assert "See the warnings" in table["description"]
    assert "arning" not in str(packed(written[0] / "whole.tar.gz")[1])


def test_a_signal_strength_has_the_toys_numbers_that_the_report_quotes():
    def search(limit):
        return {
            "limit": limit,
            "significance": 1,
            "expected_significance": 2,
            "expected_limits": [1] * 5,
        }

    quoted = {"data": "data", "convention": "wilks", "notes": [], "intervals": []}
    limits = {"has_data": False, "searches": {"mu": search(3.0) | {"toys": search(3.5)}}}
    *_, table = interval_tables(quoted, limits, Labels())
    assert [row[:3] for row in table.rows] == [["mu", "toys", 3.5], ["mu", "asymptotic", 3.0]]
    assert len(table.rows[0]) == len(table.independent + table.dependent)
