import shutil

import numpy as np
import pytest
from analyses import jobs_in, one_process_toy

from refinable.events import read_event_set
from refinable.examples import toy
from refinable.inputs.identity import file_fingerprint

pytestmark = [pytest.mark.long, pytest.mark.usefixtures("warm_jobs")]

SURROGATE = "results/surrogates/signal/scale.npz"
EVENTS = "results/events/signal/nominal.parquet"


def test_moving_and_renaming_inputs_reruns_nothing_and_keeps_every_id(tmp_path):
    analysis = one_process_toy(tmp_path)

    def point_to(folder):
        with analysis.editing() as config:
            signal = config["processes"]["signal"]
            signal.pop("generate", None)
            signal |= {"files": [f"{folder}/*.parquet"], "header": [f"{folder}/card.dat"]}

    old, new = tmp_path / "old", tmp_path / "new {place}"
    for folder in (old, new):
        folder.mkdir()
    for seed, name in enumerate("ab"):
        toy.generate(old / f"{name}.parquet", events=500, seed=seed, smeft=True)
    (old / "card.dat").write_text("Block smeft\n 1 0 # c1\n")
    point_to(old)
    assert "train signal scale" in jobs_in(analysis.snakemake(SURROGATE))
    before, ids = analysis.stamps(), read_event_set(analysis / EVENTS).ids

    # Copies have new dates, and these names sort the other way round.
    for source, name in zip(
        sorted(old.iterdir()), ["z.parquet", "y.parquet", "card.dat"], strict=True
    ):
        shutil.copyfile(source, new / name)
    shutil.rmtree(old)
    point_to(new)
    assert jobs_in(analysis.snakemake(SURROGATE)) == set()
    assert analysis.stamps() == before

    (new / "card.dat").write_text("Block smeft\n 1 0.0 # c1\n")
    assert {job.split()[0] for job in jobs_in(analysis.snakemake(EVENTS))} == {"skim", "derive"}
    np.testing.assert_array_equal(read_event_set(analysis / EVENTS).ids, ids)


def test_one_digit_in_the_middle_of_a_large_table_makes_another_file(tmp_path):
    rows = "1.0\n" * 100_000
    for digit in "12":
        (tmp_path / digit).write_text(f"x\n{rows}{digit}\n{rows}")
    assert file_fingerprint(tmp_path / "1") != file_fingerprint(tmp_path / "2")
