"""What `refinable init --from` makes of files that do not all belong together."""

import numpy as np
import pytest
import yaml
from event_files import delphes_collections, write_delphes, write_nanoaod, write_table

from refinable.cli import main
from refinable.cli.grouping import samples_of
from refinable.config import load_config


def config_from(folder, files):
    assert main(["init", str(folder / "new"), "--from", *map(str, files)]) == 0
    return yaml.safe_load((folder / "new/config/config.yaml").read_text())


@pytest.mark.parametrize(
    ("stated", "sizes"),
    [
        (dict.fromkeys(["tt_1.root", "tt_2.root", "tt_5.root"]), [3]),
        (dict.fromkeys(["ht_100.root", "ht_400.root"]), [1, 1]),
        (dict.fromkeys(["mc_364100.Zmumu.root", "mc_364101.Zmumu.root"]), [1, 1]),
        (dict.fromkeys(["low/t_1.root", "low/t_2.root", "high/t_1.root"]), [2, 1]),
        ({"bin_1.lhe": 40.0, "bin_2.lhe": 3.0, "bin_3.lhe": 3.01}, [1, 2]),
        ({"seed_17.lhe": 1.29, "seed_4711.lhe": 1.3}, [2]),
    ],
)
def test_files_are_one_sample_only_if_they_show_it(stated, sizes):
    assert list(map(len, samples_of(stated).values())) == sizes


def test_slices_become_samples_and_collisions_observed_data(tmp_path, monkeypatch, capsys):
    slices = [
        write_nanoaod(tmp_path / f"w_ht_{ht}.root", 3, genWeight=np.full(3, ht / 100))
        for ht in (100, 400)
    ]
    data = write_nanoaod(tmp_path / "single_muon_2018.root", 3, run=np.full(3, 315_000))
    config = config_from(tmp_path, [*slices, data])
    samples = config["processes"].pop("w_ht")["samples"].values()
    assert list(samples) == [{"files": [str(f)], "cross_section": "FILL_IN_PB"} for f in slices]
    assert (config["processes"], config["data"]) == ({}, {"observed": {"files": [str(data)]}})
    assert "whose cross sections are added" in capsys.readouterr().err
    monkeypatch.chdir(tmp_path / "new")
    path = tmp_path / "new/config/config.yaml"
    path.write_text(path.read_text().replace("FILL_IN_PB", "2") + "pois: [mu]\n")
    path.write_text(
        path.read_text().replace("    samples:", "    signal_strength: mu\n    samples:")
    )
    assert load_config().samples["w_ht"].normalisation == {"cross_section": 4}
    assert main(["check"]) == 0


def test_a_table_of_unweighted_events_from_real_runs_is_observed(tmp_path):
    tables = {"zz": (1, 1.0), "higgs": (194_533, 0.1), "muons": (194_533, 1.0)}
    files = [
        write_table(tmp_path / f"{name}.parquet", m=[91.0], Run=[run], weight=[weight])
        for name, (run, weight) in tables.items()
    ]
    config = config_from(tmp_path, files)
    assert list(config["processes"]) == ["zz", "higgs"]
    assert config["data"]["observed"]["files"] == [str(files[2])]


def test_each_process_gets_the_header_that_fits_it(tmp_path, capsys):
    counts, files = {"top": 3, "dy": 2, "ww": 2}, []
    for seed, (name, count) in enumerate(counts.items()):
        files.append(write_delphes(tmp_path / f"{name}.root", delphes_collections(5, count, seed)))
        names = " ".join(f'"{each}"' for each in ["Weight", f"{name}_a", f"{name}_b"][:count])
        files.append(tmp_path / f"{'run' if name == 'top' else name}.hepmc")
        files[-1].write_text(f"HepMC::Version 2.06.09\nN {count} {names}\n")
    processes = config_from(tmp_path, files)["processes"]
    assert [each["header"] for each in processes.values()] == [[str(f)] for f in files[1::2]]
    warnings = capsys.readouterr().err
    assert ("dy.root could go with any of" in warnings, "top.root" in warnings) == (True, False)
