import numpy as np
import pytest
import uproot
from event_files import select, write_table

from refinable import RefinableError, RefinableWarning
from refinable.events import TableProcessor, inspect_file

COLUMNS = {"x": [-25, 1.5, 2.5, -25], "weight": [1.0, -25, 3, 4], "kind": ["a", "a", "b", "c"]}
X = TableProcessor(["x"])


@pytest.fixture(params=["parquet", "csv", "root"])
def table(request, tmp_path):
    path = tmp_path / f"a.{request.param}"
    if request.param == "csv":
        rows = [COLUMNS, *zip(*COLUMNS.values(), strict=True)]
        path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    elif request.param == "root":
        with uproot.recreate(path) as file:
            file.mktree("t", {"x": "float32", "weight": "float64", "kind": "string"}).extend(
                COLUMNS
            )
    else:
        write_table(path, **COLUMNS)
    return path


def test_rows_and_missing_values(tmp_path, table):
    everything = select(tmp_path, [table], X)[1]
    events = select(tmp_path, [table], X, rows={"kind": ["a", "c"]}, missing=[-25], chunk_size=1)[1]
    np.testing.assert_array_equal(events.x[:, 0], [np.nan, 1.5, np.nan])
    assert events.weight.tolist() == [1, -25, 4]
    np.testing.assert_array_equal(events.ids, everything.ids[[0, 1, 3]])
    assert select(tmp_path, [table], X, rows={"weight": 3})[1].x.tolist() == [[2.5]]


def test_misspelt_rows(tmp_path, table):
    with pytest.raises(RefinableError, match=r"no column kin\. Did you mean `kind`"):
        select(tmp_path, [table], X, rows={"kin": "a"})
    with pytest.warns(RefinableWarning, match=r"kind is B\. Its values include a, b, c"):
        select(tmp_path, [table], X, rows={"kind": ["a", "B"]})


def test_higgsml(tmp_path, reference_data):
    file = reference_data / "public/higgsml_sample.parquet"
    expected = {"diboson": 6269.1, "htautau": 1038.6, "ttbar": 40906, "ztautau": 1003219}
    found = inspect_file(file)
    assert (found["labels"], found["missing_markers"]) == ({"detailed_labels": [*expected]}, [-25])
    jets = TableProcessor(["PRI_jet_leading_pt", "PRI_n_jets"])
    for label, total in expected.items():
        events = select(tmp_path, [file], jets, rows={"detailed_labels": label}, missing=[-25])[1]
        assert events.sum_of_weights == pytest.approx(total, rel=5e-5)
        np.testing.assert_array_equal(np.isnan(events.x[:, 0]), events.x[:, 1] == 0)
