import io
import logging
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import refinable
from refinable import BIT, BPT, Classifier, Sample
from refinable.learn import progress
from refinable.learn.trees import growing

X = np.random.default_rng(0).normal(size=(6000, 3))
AMPLITUDE = 0.1 * X[:, 0] + np.random.default_rng(1).normal(0, 0.1, len(X))
CASES = {
    "bpt": (lambda **s: BPT(["a"], **s), {(1,): np.exp(AMPLITUDE), (-1,): Sample(X - 0.1)}),
    "bit": (lambda **s: BIT(["a"], **s), np.column_stack([2 * AMPLITUDE, AMPLITUDE**2])),
    "classifier": (Classifier, Sample(X[:3000] + 0.5)),
    "oblique": (lambda **s: BPT(["a"], splits="oblique", **s), {(1,): np.exp(AMPLITUDE)}),
}


@pytest.fixture
def grown(monkeypatch):
    """One entry for each tree that is really grown."""
    calls, grow = [], growing.Grower.grow
    monkeypatch.setattr(growing.Grower, "grow", lambda self: calls.append(1) or grow(self))
    return calls


def trained(tmp_path, case, checkpoint=None, x=X, **settings):
    make, target = CASES[case]
    make(**settings).fit(Sample(x), target, checkpoint=checkpoint).save(tmp_path / "model.npz")
    return (tmp_path / "model.npz").read_bytes()


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("early_stopping", [False, True])
def test_changing_n_trees_reuses_the_stored_trees(tmp_path, grown, case, early_stopping):
    fresh = {n: trained(tmp_path, case, n_trees=n, early_stopping=early_stopping) for n in (4, 12)}
    grown.clear()
    for count, so_far in ((4, 4), (12, 12), (4, 12), (12, 12)):
        model = trained(
            tmp_path, case, tmp_path / "c.npz", n_trees=count, early_stopping=early_stopping
        )
        assert (model, len(grown)) == (fresh[count], so_far)


@pytest.mark.parametrize(
    "change", [{"x": X * [1, 1, -1]}, {"learning_rate": 0.1}, {"min_leaf": 49}, None]
)
def test_a_checkpoint_of_other_data_or_settings_or_a_damaged_one_is_not_resumed(
    tmp_path, grown, change
):
    checkpoint = tmp_path / "c.npz"
    trained(tmp_path, "bpt", checkpoint, n_trees=5)
    if change is None:
        os.truncate(checkpoint, 500)
    again = trained(tmp_path, "bpt", checkpoint, n_trees=5, **change or {})
    assert len(grown) == 10
    assert again == trained(tmp_path, "bpt", n_trees=5, **change or {})


TRAINING = """
import sys, numpy as np
from refinable import BPT, Sample
from refinable.learn import progress
progress.CHECKPOINT_SECONDS = 0.05
x = np.random.default_rng(0).normal(size=(5000, 3))
bpt = BPT(["a"], n_trees=int(sys.argv[1]))
bpt.fit(Sample(x), {(1,): np.exp(x[:, 0] / 9)}, checkpoint=sys.argv[2] or None)
bpt.save(sys.argv[3])
"""


def test_a_killed_training_resumes_to_the_same_model(tmp_path, grown, monkeypatch):
    checkpoint = tmp_path / "c.npz"
    command = [sys.executable, "-c", TRAINING, "100000", checkpoint, tmp_path / "never.npz"]
    with subprocess.Popen(command) as process:
        while not checkpoint.exists() and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    stored = len(np.load(checkpoint)["cuts"])
    monkeypatch.setattr(progress, "CHECKPOINT_SECONDS", 5.0)
    for path, name in ((checkpoint, "resumed"), ("", "whole")):
        monkeypatch.setattr(sys, "argv", ["", stored + 20, path, tmp_path / f"{name}.npz"])
        exec(TRAINING, {})
    assert len(grown) == 20 + stored + 20
    assert (tmp_path / "resumed.npz").read_bytes() == (tmp_path / "whole.npz").read_bytes()


def test_progress_is_a_bar_on_a_terminal_and_lines_in_a_log(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(progress, "LOG_SECONDS", 0)
    with caplog.at_level(logging.INFO, "refinable"):
        trained(tmp_path, "bpt", n_trees=3)
    assert "tree 2 of 3" in caplog.text
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    trained(tmp_path, "bpt", n_trees=3)
    assert "0/3" in terminal.getvalue()


def test_many_jobs_share_a_cache_in_a_read_only_install_with_no_home(tmp_path):
    package = tmp_path / "site/refinable"
    shutil.copytree(
        Path(refinable.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    # Files where folders are needed stop root too, which permissions would not.
    for blocked in (package / "learn/trees/__pycache__", tmp_path / "home"):
        blocked.touch()
    (tmp_path / "tmp").mkdir()
    environment = {
        "HOME": str(tmp_path / "home"),
        "TMPDIR": str(tmp_path / "tmp"),
        "PYTHONPATH": str(package.parent),
    }
    job = (
        "from refinable.learn.trees import binning as b; import numpy as np;"
        "x = np.arange(4.0)[:, None];"
        "print(*b.binned(x, b.find_edges([x]))[0], 'hits', len(b._search.stats.cache_hits))"
    )

    def start():
        return subprocess.Popen(
            [sys.executable, "-c", job], env=environment, stdout=subprocess.PIPE, text=True
        )

    together = [start() for _ in range(3)]
    assert {process.communicate()[0][:7] for process in together} == {"0 1 2 3"}
    assert start().communicate()[0] == "0 1 2 3 hits 1\n"
    assert list((tmp_path / "tmp").rglob("*.nbc"))
