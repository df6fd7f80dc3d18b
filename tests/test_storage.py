import csv

import pytest

from refinable.storage import read_csv, write_csv


@pytest.mark.parametrize(
    "text", ["=1+1", "\t=1+1", " \t+1", "\n@SUM(A1)", "\ufeff-1", "＝1", "\tcut", "'=quoted"]
)
def test_no_cell_is_a_formula_and_each_reads_back_as_its_text(tmp_path, text):
    write_csv(path := tmp_path / "table.csv", [text, "number"], [[text, -1.5], ["it's", 2]])
    with path.open(newline="", encoding="utf-8") as file:
        assert list(csv.reader(file)) == [
            [f"'{text}", "number"],
            [f"'{text}", "-1.5"],
            ["it's", "2"],
        ]
    assert read_csv(path)[0] == {text: text, "number": "-1.5"}


def test_a_carriage_return_starts_no_row(tmp_path):
    write_csv(path := tmp_path / "table.csv", ["step", "events"], [["cut\r=1+1", 3]])
    with path.open(newline="") as file:
        assert [row[1] for row in csv.reader(file)] == ["events", "3"]
