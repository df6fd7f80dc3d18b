import errno
import os
import pickle
import runpy
import subprocess
import sys
import time
from contextlib import nullcontext
from pathlib import Path

import pytest

from refinable import jit, kernel_cache

START = "from refinable.jit import kernel\n"
# Each waits until the number given have started, and prints the result and whether it was cached.
CALL = """\
import os, sys, time
from refinable import jit
from own.outer import twice
jit.allow_extensions(False)
open(f"ready/{os.getpid()}", "w").close()
while len(os.listdir("ready")) < int(sys.argv[1]):
    time.sleep(0.001)
if sys.argv[1] != "1":  # so that the first is still compiling when the others look
    compiler, at_once = twice._compiler, twice._compiler.compile
    compiler.compile = lambda *types: time.sleep(1.5) or at_once(*types)
print(twice(), len(twice.stats.cache_hits))
"""


@pytest.fixture
def call(tmp_path):
    for folder in ("own", "ready"):
        (tmp_path / folder).mkdir()
    (tmp_path / "own/outer.py").write_text(
        f"{START}from own import middle\n@kernel()\ndef twice(): return 2 * middle.once()\n"
    )
    (tmp_path / "own/middle.py").write_text(
        f"{START}from own.inner import N\n@kernel(inner=True)\ndef once(): return N\n"
    )

    def run(number, processes=1, **variables):
        (tmp_path / "own/inner.py").write_text(f"N = {number}\n")
        command = [sys.executable, "-c", CALL, str(processes)]
        options = {"cwd": tmp_path, "stdout": subprocess.PIPE, "text": True}
        options["env"] = os.environ | variables
        started = [subprocess.Popen(command, **options) for _ in range(processes)]
        return sorted(each.communicate()[0].strip() for each in started)

    return run


def test_a_kernel_is_compiled_again_when_a_file_that_it_draws_on_changes(call):
    assert [*call(1), *call(1), *call(21)] == ["2 0", "2 1", "42 0"]


def test_of_processes_that_start_together_only_one_compiles(call):
    assert call(1, processes=3) == ["2 0", "2 1", "2 1"]


def test_one_that_never_ends_its_turn_delays_the_next_but_does_not_stop_it(monkeypatch, tmp_path):
    monkeypatch.setattr(kernel_cache, "_LONGEST_WAIT", 0.2)
    pauses = []
    monkeypatch.setattr(time, "sleep", pauses.append)
    with kernel_cache.turn_at(str(tmp_path)):
        assert not pauses
        with kernel_cache.turn_at(str(tmp_path)):
            assert sum(pauses) == pytest.approx(0.2)


def entries_for(folder, source):
    """As a new process finds them, once the kernel's file holds ``source``."""
    (file := folder / "own.py").write_text(source)
    exec(compile(source, str(file), "exec"), names := {"__name__": "own"})
    kernel_cache.source_stamp.cache_clear()
    kernel_cache._source.cache_clear()
    return kernel_cache.Entries(str(folder), names["f"], "1", pickle.dumps)


def loaded(entries, key):
    with entries.turn:
        return entries.load(key)


def test_after_an_upgrade_and_a_full_disk_the_old_code_is_not_loaded(tmp_path, monkeypatch):
    def no_room(path, content):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    entries_for(tmp_path, "def f(): return 1").save("key", "old code")
    upgraded = entries_for(tmp_path, "def f(): return 2")
    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", no_room)
        upgraded.save("key", "new code")
    assert loaded(upgraded, "key") is None
    upgraded.save("key", "new code")
    assert loaded(upgraded, "key") == "new code"
    (stored,) = set(tmp_path.iterdir()) - {tmp_path / "own.py"}
    os.truncate(stored, 20)
    assert loaded(upgraded, "key") is None


def test_only_a_miss_waits_for_its_turn(tmp_path, monkeypatch):
    entries, turns = entries_for(tmp_path, "def f(): return 1"), []
    entries.save("stored", "code")
    monkeypatch.setattr(kernel_cache, "turn_at", lambda entry: nullcontext(turns.append(entry)))
    assert (loaded(entries, "stored"), len(turns)) == ("code", 0)
    assert (loaded(entries, "other"), len(turns)) == (None, 1)


def test_two_kinds_of_cpu_keep_their_own_code_even_if_their_files_are_swapped(call, tmp_path):
    assert [*call(1), *call(1, NUMBA_CPU_NAME="generic")] == ["2 0", "2 0"]
    first, second = tmp_path.rglob("*.nbc")
    contents = first.read_bytes(), second.read_bytes()
    second.write_bytes(contents[0])
    first.write_bytes(contents[1])
    assert call(1) == ["2 0"]


@pytest.mark.parametrize("change", ["renamed", "extended"])
def test_with_a_numba_that_is_built_otherwise_nothing_is_cached(tmp_path, monkeypatch, change):
    if change == "renamed":
        monkeypatch.setattr("numba.core.caching.IndexDataCacheFile.__init__", lambda *_, **n: None)
    else:
        monkeypatch.setattr("numba.core.caching.IndexDataCacheFile.peek", print, raising=False)
    monkeypatch.setattr(jit, "_kernels", {})
    (tmp_path / "own.py").write_text(f"{START}@kernel()\ndef one(): return 1\n")
    assert runpy.run_path(str(tmp_path / "own.py"))["one"]() == 1
    assert not list(tmp_path.rglob("*.nb?"))
