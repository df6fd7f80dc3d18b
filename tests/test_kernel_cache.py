import subprocess
import sys
import time

import pytest

from refinable import kernel_cache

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

    def run(number, processes=1):
        (tmp_path / "own/inner.py").write_text(f"N = {number}\n")
        command = [sys.executable, "-c", CALL, str(processes)]
        options = {"cwd": tmp_path, "stdout": subprocess.PIPE, "text": True}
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
