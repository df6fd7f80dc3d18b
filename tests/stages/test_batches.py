"""A sample that is split among jobs gives what one job gives, and one more file redoes little."""

import numpy as np
import pyarrow.parquet as pq
import pytest
from analyses import Analysis, jobs_in, make, one_process_toy
from nano_files import correction_entry, nano_analysis, nano_branches, write_nano

from refinable import RefinableError
from refinable.bundled import ROOT
from refinable.config.batches import batches_of
from refinable.events import read_event_set
from refinable.examples import toy
from refinable.execution.logs import WARNING_PREFIX, logged_warnings
from refinable.variations.stored import read_weights


def assert_batches_change_nothing(analysis, sets, weights):
    paths = [f"results/events/{name}.parquet" for name in sets]
    columns = [f"results/weights/{name}.npz" for name in weights]
    split = analysis.copy(analysis.folder.with_name("split"))
    with split.editing() as config:
        config["files_per_job"] = 2
    for each in (analysis, split):
        make(each, *paths, *columns)
    assert not (analysis / "results/batches").exists()
    assert len(list((split / "results/batches").glob("*/events.nominal/*"))) > 2
    for path in paths:
        whole, joined = (read_event_set(each / path) for each in (analysis, split))
        assert len(whole.ids) > 100
        np.testing.assert_allclose(joined.weight, whole.weight, rtol=1e-12)
        for name in ("ids", "x", "entries", "numbers", "generated", "origins", "metadata"):
            np.testing.assert_equal(getattr(joined, name), getattr(whole, name), name)
        for one, other in zip(joined.cutflow, whole.cutflow, strict=True):
            assert one == (*other[:2], pytest.approx(other.sum_of_weights, rel=1e-12))
        assert pq.read_schema(split / path).names == pq.read_schema(analysis / path).names
    for path in columns:
        np.testing.assert_allclose(*(read_weights(e / path) for e in (split, analysis)), rtol=1e-11)


@pytest.mark.parametrize("unit", ["cross_section", "fiducial_cross_section"])
def test_several_samples_of_generated_files(tmp_path, unit):
    analysis = Analysis(tmp_path / "whole", "toy")
    with analysis.editing() as config:
        config["processor_options"]["cuts"] = {"energy": [0.4, None]}
        signal = config["processes"]["signal"]
        generate = signal.pop("generate") | {"events": 200}
        del signal["cross_section"]
        signal["samples"] = {
            "low": {"generate": generate | {"files": 5}, unit: 3.0},
            "high_pt": {"generate": generate | {"files": 1}, unit: 0.2},
        }
        family = {"kind": "weight_family", "weights": "pdf_{n}", "first": 1, "last": 1}
        config["nuisances"]["pdf"] = family | {"type": "symmetric_hessian"}
        for sample in signal["samples"].values():
            sample["generate"]["function"] = "with_pdf.py:generate"
    (analysis / "config/with_pdf.py").write_text(
        "import pyarrow.parquet as pq\nfrom refinable.examples import toy\n\n"
        "def generate(path, **options):\n    toy.generate(path, **options)\n"
        "    table = pq.read_table(path)\n"
        "    table = table.append_column('pdf_0', table['scale_up'])\n"
        "    pq.write_table(table.append_column('pdf_1', table['tilt_up']), path)\n"
    )
    weights = [f"signal/{name}" for name in ("smeft", "scale", "pdf_1")]
    assert_batches_change_nothing(analysis, ["signal/nominal", "signal/energy_scale.1"], weights)


@pytest.mark.filterwarnings("ignore::refinable.RefinableWarning")
def test_nanoevents_with_tags_that_are_counted_in_all_files_and_some_empty_files(tmp_path):
    names = [f"{number}.root" for number in range(13)]  # so many that a batch has only empty ones
    tagger = {"tagger": "btagDeepFlavB", "threshold": 0.5}
    tags = {"kind": "btag", "flavours": "heavy", "options": tagger, "apply": True}
    tags["correction"] = str(ROOT / "config/corrections/btag.json")
    busy = {"kind": "weights", "points": {"busyUp": 1}}
    muons = correction_entry("lepton_sf")
    analysis = nano_analysis(tmp_path / "whole", names, tags=tags, busy=busy, muons=muons)
    for seed, name in enumerate(names):
        branches = nano_branches(60, seed)
        write_nano(analysis / name, {k: v[: 60 * (seed < 4)] for k, v in branches.items()})
    weights = ["top/tags", "top/busy", "top/muons"]
    assert_batches_change_nothing(analysis, ["top/nominal"], weights)


def test_a_copy_of_a_file_is_found_in_another_batch(tmp_path):
    analysis = one_process_toy(tmp_path)
    (analysis / "config/same.py").write_text(
        "from refinable.examples import toy\n\n"
        "def generate(path, seed, **options):\n    toy.generate(path, seed=1, **options)\n"
    )
    with analysis.editing() as config:
        config["files_per_job"] = 1
        config["processes"]["signal"]["generate"] |= {"function": "same.py:generate", "files": 2}
    with pytest.raises(RefinableError, match="are the same events"):
        make(analysis, "results/events/signal/nominal.parquet")


def test_one_more_file_changes_one_batch_or_splits_it():
    rng = np.random.default_rng(0)
    files = [f"{number:016x}" for number in rng.integers(2**62, size=400)]
    before = batches_of({"": files[:40]}, 32)
    for count in range(41, len(files)):
        after = batches_of({"": files[:count]}, 32)
        assert sorted(sum(after.values(), [])) == sorted(files[:count])  # noqa: RUF017
        assert max(map(len, after.values())) <= 32
        assert sum(after.get(name) != own for name, own in before.items()) <= 1
        before = after
    assert len(after) < 2.2 * len(files) / 32


def test_one_more_file_reruns_one_batch(tmp_path, warm_jobs):
    analysis = one_process_toy(tmp_path)
    (analysis / "data").mkdir()
    with analysis.editing() as config:
        config["files_per_job"] = 3
        del config["processes"]["signal"]["generate"]
        config["processes"]["signal"]["files"] = ["data/*.parquet"]

    def run_with(seeds):
        for seed in seeds:
            toy.generate(analysis / f"data/{seed}.parquet", events=50, seed=seed, smeft=True)
        output = analysis.snakemake(
            *(f"results/weights/signal/{n}.npz" for n in ("scale", "smeft"))
        )
        return sorted(job.split()[0] for job in jobs_in(output))

    assert run_with(range(9)).count("derive_batch") >= 3
    rerun = run_with([9])
    assert set(rerun) == {"skim", "derive_batch", "derive", "slim", "weights_batch", "weights"}
    assert rerun.count("skim") == 1
    assert rerun.count("derive_batch") == rerun.count("weights_batch") == rerun.count("slim") <= 2
    assert len(read_weights(analysis / "results/weights/signal/scale.npz")) == 500


def test_the_batches_warn_once_and_only_while_they_exist(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "logs").mkdir()
    for batch, text in (("_0", "now"), ("_1", "now"), ("_", "once")):
        output = f"results/batches/top/events.jes.0.5/{batch}.parquet"
        (tmp_path / f"logs/{batch}.log").write_text(f"{WARNING_PREFIX}{output}: {text}\n")
    joined = "results/events/top/jes.0.5.parquet"
    assert logged_warnings({joined}, ["top/_0", "top/_1"]) == [f"{joined}: now"]
