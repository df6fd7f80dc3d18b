"""Which edits make a job run again, and which ones stop it. The jobs run in this process."""

import importlib
import json
import logging
import os
import py_compile
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from analyses import make, one_process_toy

from refinable import RefinableError
from refinable.cli import main
from refinable.events import read_event_set
from refinable.examples import toy
from refinable.execution.provenance import receipts, runs
from refinable.execution.provenance.guard import guarded
from refinable.execution.provenance.named import run_of
from refinable.execution.runner import run_job
from refinable.stages.common.revisions import REVISIONS
from refinable.stages.plan import Plan
from refinable.usercode import code_digest

EVENTS = "results/events/signal/nominal.parquet"
NOMINAL = "derive", {"process": "signal", "variation": "nominal"}
PROCESSOR = """\
import glob, importlib, os, runpy, sys, tempfile
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

HERE = Path(__file__).parent


class Processor:
    def __init__(self, **options):
        self.options = options

    def process(self, events):
        energy = events["energy"]
        {}
        return {{"cuts": {{"energy": energy > cut}}, "features": {{"energy": energy}}}}
"""
# How a processor comes by its cut, and the file that holds it.
ROUTES = {
    "sys.path": ("sys.path.append('lib'); from my_far import CUT as cut", "lib/my_far.py"),
    "importlib": ("cut = importlib.import_module('my_' + 'near').CUT", "config/my_near.py"),
    "runpy": ("cut = runpy.run_path('my_' + 'run.py')['CUT']", "my_run.py"),
    "package": ("import my_cuts.empty; cut = my_cuts.CUT", "config/my_cuts/__init__.py"),
    "opened": ("cut = np.loadtxt(HERE / ('cut' + '.txt'))", "config/cut.txt"),
    "beside a scratch file": (
        "tempfile.TemporaryFile(dir='.').close(); cut = np.loadtxt('cut' + '.txt')",
        "cut.txt",
    ),
    "compiled library": (
        "cut = pq.ParquetFile(HERE / 'tables' / 'cut.parquet').read()[0][0].as_py()",
        "config/tables/cut.parquet",
    ),
    "folder": (
        "cut = pq.ParquetFile(self.options['folder'] + '/a/' + 'cut' + '.parquet').read()[0][0]; "
        "cut = cut.as_py()",
        "tables/a/cut.parquet",
    ),
}


class Folder:
    def __init__(self, path):
        self.analysis, self.recorded = one_process_toy(path), {}
        Path("data").mkdir()
        Path("tables").mkdir()
        toy.generate(Path("data/signal.parquet"), events=500, seed=1, smeft=True)
        with self.analysis.editing() as config:
            del config["processes"]["signal"]["generate"]
            config["processes"]["signal"]["files"] = ["data/signal.parquet"]
            config["processor"] = "mine.py:Processor"
            config["processor_options"] = {"folder": "tables", "mode": "data", "place": "config"}
        write("config/my_cuts/empty.py", "")
        self.use("cut = 0.25")
        (name,) = self.plan().config.samples["signal"].files
        self.skim = "skim", {"sample": "signal", "file": name}
        make(self.analysis, self.plan().first_output(*self.skim))

    def use(self, line):
        write("config/mine.py", PROCESSOR.format(line))

    def plan(self):
        code_digest.cache_clear()
        return Plan(self.analysis.config())

    def begin(self):
        time.sleep(0.01)  # the clock that dates files is coarse
        self.planned = self.plan()
        self.run = runs.begin(run_of(self.planned.config, [], receipts.FOLDER))
        return self

    def work(self, job=NOMINAL):
        output = self.planned.first_output(*job)
        message = receipts.Receipts(self.run).marked(self.planned.message(*job), output)
        with own_imports(), guarded(self.run.path, json.loads(message), [output]):
            run_job(json.loads(message), [output])
        self.recorded[output] = message

    def is_due(self):
        message = receipts.Receipts().marked(self.plan().message(*NOMINAL), EVENTS)
        return message != self.recorded[EVENTS]


@contextmanager
def own_imports():
    """As in a process of its own."""
    path = list(sys.path)
    try:
        yield
    finally:
        sys.path[:] = path
        sys.path_importer_cache.clear()
        for name in [name for name in sys.modules if name.startswith("my_")]:
            del sys.modules[name]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with own_imports():
        yield Folder(tmp_path)


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


def write_cut(name, cut):
    """Always with the same size and date, which is all that Python's byte code is checked by."""
    write(name, f"CUT = {cut}\n" if name.endswith(".py") else f"{cut}\n")
    if name.endswith(".parquet"):
        pq.write_table(pa.table({"cut": [cut]}), name)
    os.utime(name, (1e9, 1e9))


def lowest_energy():
    return read_event_set(EVENTS).x.min()


@pytest.mark.parametrize("route", ROUTES)
def test_an_edit_of_what_the_code_read_reruns_it_once(folder, route):
    line, file = ROUTES[route]
    folder.use(line)
    write_cut(file, 0.25)
    if file.endswith(".py"):
        py_compile.compile(file, invalidation_mode=py_compile.PycInvalidationMode.TIMESTAMP)
    folder.begin().work()
    assert 0.25 < lowest_energy() < 0.3 and not folder.is_due()
    write_cut(file, 0.75)
    assert folder.is_due()
    write_cut(file, 0.25)
    assert not folder.is_due()
    for cut in (0.75, 0.25):
        write_cut(file, cut)
        assert folder.is_due()
        folder.begin().work()
        assert cut < lowest_energy() < cut + 0.05 and not folder.is_due()


@pytest.mark.parametrize("route", ROUTES)
def test_an_edit_during_a_run_stops_the_next_job(folder, route):
    line, file = ROUTES[route]
    folder.use(line)
    write_cut(file, 0.25)
    folder.begin().work()
    write_cut(file, 0.75)
    with pytest.raises(RefinableError, match=f"{file} has changed since this run began"):
        folder.work()


def test_so_does_an_edit_of_the_processor_but_not_of_its_comments(folder):
    folder.begin()
    folder.use("cut = 0.25  # GeV")
    folder.work()
    folder.use("cut = 0.75")
    with pytest.raises(RefinableError, match=r"config/mine\.py has changed"):
        folder.work()
    assert lowest_energy() < 0.3


def test_so_does_a_replaced_input_or_an_upgrade(folder, monkeypatch):
    folder.begin().work(folder.skim)
    toy.generate(Path("data/signal.parquet"), events=500, seed=2, smeft=True)
    with pytest.raises(RefinableError, match=r"data/signal\.parquet has changed"):
        folder.work(folder.skim)
    monkeypatch.setattr("refinable.execution.provenance.guard.__version__", "99")
    with pytest.raises(RefinableError, match="the version of refinable has changed"):
        folder.work()


def test_a_file_that_appears_where_the_code_looked_reruns_it(folder):
    folder.use("cut = 0.25 + len(glob.glob('extra/*')) + len(self.optional())")
    with Path("config/mine.py").open("a") as file:
        file.write(
            "\n    def optional(self):\n        try:\n            return open('local').read()\n"
            "        except OSError:\n            return ''\n"
        )
    for name in ("extra/one", "local", "tables/new/file"):
        folder.begin().work()
        assert not folder.is_due()
        write(name, "")
        assert folder.is_due()


def test_what_the_code_wrote_or_did_not_read_reruns_nothing(folder):
    folder.use(
        ROUTES["sys.path"][0] + "; Path('said.txt').write_text(str(os.urandom(9)))"
        "; Path('said.txt').read_text(); Path('/proc/self/stat').read_text()"
        "; Path('tables', os.urandom(9).hex()).touch()"
        "; made = tempfile.TemporaryDirectory(); os.system(f'echo 1 > {made.name}/1')"
        "; np.loadtxt(made.name + '/1'); made.cleanup()"
    )
    write_cut("lib/my_far.py", 0.25)
    folder.begin().work()
    folder.work()
    for name in ("lib/other.py", "config/notes.txt", "data/more.txt", "said.txt"):
        write(name, "1\n")
    write("lib/my_far.py", "# GeV\nCUT  =  0.25\n")
    assert not folder.is_due()


def test_what_the_batch_system_gives_a_job_does_not_count(folder, monkeypatch):
    folder.use("cut = np.loadtxt(os.environ['_CONDOR_JOB_AD'])")
    folder.begin()
    write("scratch/.job.ad", "0.25")
    monkeypatch.setenv("_CONDOR_JOB_AD", str(Path("scratch/.job.ad").absolute()))
    folder.work()
    Path("scratch/.job.ad").unlink()
    assert not folder.is_due()


def test_an_installed_package_of_the_analysts_counts_and_a_library_does_not(folder):
    for name in ("my_analysis/__init__", "my_library"):
        write_cut(f"site-packages/{name}.py", 0.25)
    cut = "import my_analysis, my_library; cut = importlib.import_module('my_analysis.far').CUT"
    write("site-packages/my_analysis/mine.py", PROCESSOR.format(cut))
    write_cut("site-packages/my_analysis/far.py", 0.25)
    sys.path.append(str(Path("site-packages").absolute()))
    with folder.analysis.editing() as config:
        config["processor"] = "my_analysis.mine:Processor"
    folder.begin().work()
    write_cut("site-packages/my_library.py", 0.75)
    assert not folder.is_due()
    write_cut("site-packages/my_analysis/far.py", 0.75)
    assert folder.is_due()


def test_a_library_outside_site_packages_does_not_count_if_only_we_import_it(folder):
    write_cut("libraries/my_library.py", 0.25)
    sys.path.append("libraries")
    message = json.loads(folder.begin().planned.message(*NOMINAL))
    with guarded(folder.run.path, message, [EVENTS]):
        importlib.import_module("my_library")
    assert "libraries/my_library.py" not in receipts.receipt_for(EVENTS).used


def test_results_of_a_release_without_receipts_stay(folder):
    make(folder.analysis, EVENTS)
    folder.recorded[EVENTS] = folder.plan().message(*NOMINAL)
    assert not folder.is_due()


def test_a_result_that_a_killed_run_delivered_with_other_settings_is_redone(folder):
    folder.begin().work()
    recorded = dict(folder.recorded)
    folder.use("cut = 0.75")
    folder.begin().work()
    folder.recorded = recorded  # Snakemake was not there to note it
    folder.use("cut = 0.25")
    assert folder.is_due()


def test_receipts_that_come_back_among_the_logs_count(folder):
    folder.use(ROUTES["opened"][0])
    write_cut("config/cut.txt", 0.25)
    folder.begin()
    folder.run = runs.begin(run_of(folder.planned.config, [], Path(receipts.SENT_BACK)))
    folder.work()
    receipts.collect(Path(receipts.SENT_BACK))
    assert not list(Path(receipts.SENT_BACK).iterdir()) and not folder.is_due()
    write_cut("config/cut.txt", 0.75)
    assert folder.is_due()


def test_a_run_leaves_one_that_is_alive_its_licence(folder):
    first = folder.begin().run
    folder.begin()
    assert runs.read_run(first.path) == first


def test_a_worker_without_shared_files_asks_the_submit_host_for_its_licence(folder, monkeypatch):
    there = [Path(folder.begin().run.path).name]

    class Chirp:
        def __enter__(self):
            return SimpleNamespace(getdir={str(runs.FOLDER): there}.get)

        def __exit__(self, *_): ...

    monkeypatch.setitem(sys.modules, "htchirp", SimpleNamespace(HTChirp=Chirp))
    monkeypatch.setenv("REFINABLE_COPY_CHECKPOINTS", "1")
    folder.work()
    there.clear()
    with pytest.raises(runs.Superseded):
        folder.work()


def test_a_checkpoint_does_not_outlive_its_revision(folder, monkeypatch, caplog):
    def resumes():
        caplog.clear()
        with caplog.at_level(logging.INFO, "refinable"):
            make(folder.analysis, "results/surrogates/signal/scale.npz")
        return "resum" in caplog.text.lower()

    assert [resumes(), resumes()] == [False, True]
    monkeypatch.setitem(REVISIONS, "train", REVISIONS["train"] + 1)
    assert [resumes(), resumes()] == [False, True]


RANDOM = """\
import numpy as np

def shift(events, noise):
    events["energy"] = events["energy"] * np.random.normal(1, 0.01, len(events))
    return events

def weight(events, noise):
    return np.random.normal(1, 0.01, len(events)) ** noise
"""


@pytest.mark.parametrize(
    ("line", "kind", "named"),
    [
        ("cut = np.random.random(len(events))", None, "signal: A second run"),
        ("cut = 0; energy = energy * np.random.default_rng().random()", None, "feature `energy`"),
        ("cut = 0", ("calibration", "shift"), "nuisances.noise: A second run"),
        ("cut = 0", ("function", "weight"), "nuisances.noise: A second run"),
        ("import refinable.seeds as s; cut = s.uniform_from_ids(events.event_id, 'a')", None, ""),
    ],
    ids=["cut", "feature", "shift", "weight", "from the ids"],
)
def test_check_finds_unseeded_random_numbers(folder, capsys, line, kind, named):
    folder.use(line)
    if kind:
        write("config/noisy.py", RANDOM)
        with folder.analysis.editing() as config:
            config["nuisances"]["noise"] = {"kind": kind[0], "function": f"noisy.py:{kind[1]}"}
    assert bool(main(["check"])) == bool(named)
    assert (named or "The config is valid") in capsys.readouterr().out
