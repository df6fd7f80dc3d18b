"""A likelihood that outgrows memory lies in files, and is the same likelihood."""

import mmap
import re
import sys
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest
from exact_likelihoods import Known
from matched_models import noisy
from small_models import draw

from refinable import jit
from refinable.errors import RefinableError
from refinable.inference import intervals
from refinable.model import Likelihood, paging


@pytest.fixture
def little_memory(monkeypatch, tmp_path):
    monkeypatch.setenv(paging.SCRATCH, str(tmp_path))
    monkeypatch.setattr(Known, "save", lambda self, path: path.touch(), raising=False)

    def start(budget=0):
        monkeypatch.setattr(paging, "IN_MEMORY", budget)
        monkeypatch.setattr(paging, "SMALL", 10_000)

    return start


def is_in_a_file(array):
    while isinstance(array, np.ndarray):
        array = array.base
    return isinstance(getattr(array, "obj", array), mmap.mmap)


@pytest.mark.parametrize("options", [{"overflow": {"energy": 4}}, {"bins": 5}])
def test_neither_files_nor_threads_change_a_digit(little_memory, tmp_path, monkeypatch, options):
    monkeypatch.setattr(jit, "_threads", 1)
    whole = noisy(events=20_000, **options).with_data(observed=draw(3, 4000))
    little_memory()
    monkeypatch.setattr(jit, "_threads", 3)
    noisy(events=20_000, **options).with_data(observed=draw(3, 4000)).save(tmp_path / "model")
    loaded = Likelihood.load(tmp_path / "model")
    assert is_in_a_file(loaded.channels[0].columns) == ("bins" not in options)
    assert np.array_equal(loaded.channels[0].columns, whole.channels[0].columns)
    assert loaded.data({"c": 0.5, "other": 0.2}) == whole.data({"c": 0.5, "other": 0.2})
    assert [path.name for path in tmp_path.iterdir()] == ["model"]


def test_arrays_stay_in_memory_while_together_they_fit_the_budget(little_memory):
    little_memory(budget=200_000)
    arrays = [paging.zeros((1, 10_000)) for _ in range(3)]
    assert list(map(is_in_a_file, arrays)) == [False, False, True]
    del arrays[0]
    assert not is_in_a_file(paging.zeros((1, 10_000)))


def test_the_size_of_the_pieces_does_not_matter(monkeypatch):
    expected = intervals(noisy().data, "c")[95][0]
    monkeypatch.setattr(jit.pieces, "__defaults__", (333,))
    monkeypatch.setattr(paging.filled, "__defaults__", (np.float64, 333))
    found = intervals(noisy().data, "c")[95][0]
    assert (found.low, found.high) == pytest.approx((expected.low, expected.high), rel=1e-5)


def test_columns_that_were_stored_unaligned_open_too(little_memory, tmp_path):
    (model := noisy()).save(tmp_path)
    rows = tmp_path / "channel_0/rows.npz"
    with zipfile.ZipFile(rows) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    little_memory()
    for spaces in range(4):  # one of which is aligned by chance
        with zipfile.ZipFile(rows, "w") as archive:
            for name, content in members.items():
                archive.writestr(name, content + b" " * spaces * name.endswith(".json"))
        columns = Likelihood.load(tmp_path).channels[0].columns
        assert columns.flags.aligned
        assert np.array_equal(columns, model.channels[0].columns)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_job_gives_back_the_pages_and_keeps_their_content(little_memory):
    def mapped_mb():
        sizes = re.findall(r"Rss(?:File|Shmem):\s+(\d+)", Path("/proc/self/status").read_text())
        return sum(map(int, sizes)) / 1000

    little_memory()
    before, array = mapped_mb(), paging.zeros((10, 10**6))
    array += 7
    deadline = time.monotonic() + 10
    while mapped_mb() > before + 20 and time.monotonic() < deadline:
        time.sleep(0.05)
    assert mapped_mb() < before + 20
    assert (array == 7).all()


def test_a_folder_without_room_is_named_with_the_remedy(little_memory, monkeypatch, tmp_path):
    little_memory()
    monkeypatch.setenv(paging.SCRATCH, str(tmp_path / "absent"))
    with pytest.raises(RefinableError, match=r"absent.*set REFINABLE_SCRATCH"):
        paging.zeros((100, 100))
