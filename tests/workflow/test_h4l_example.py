"""The h4l example, by the commands of its page in the manual. No test reads its URLs."""

import os
import shutil

import numpy as np
import pytest
import uproot
from analyses import BIN, Analysis
from documents import REPOSITORY, blocks
from file_server import serving
from pyhf_exports import WORKSPACE, assert_pyhf_repeats
from scipy.special import ndtri

from refinable import Likelihood, RefinableError
from refinable.config.yaml_file import read_yaml
from refinable.inference import fit
from refinable.inference.signal_strengths import search_for
from refinable.storage import read_json

pytestmark = pytest.mark.usefixtures("warm_jobs")

EDGES = [70, 100, 110, 118, 121, 124, 127, 130, 140, 180]


def test_a_local_folder_stands_in_for_the_urls(tmp_path):
    analysis, served = Analysis(tmp_path / "higgs", "h4l"), tmp_path / "served"
    path = analysis / "config/config.yaml"
    (url,) = read_yaml(path)["local_copies"]
    assert "/5e43296259e666a508c2bacdeb9c5704784fcbb6/" in url
    names = [word.rpartition("/")[2] for word in path.read_text().split() if word.endswith(".root")]
    served.mkdir()
    for name in names:
        (served / name).write_text(name)

    def files():
        return {k: v for spec in analysis.config().samples.values() for k, v in spec.files.items()}

    with serving(served) as own:
        path.write_text(path.read_text().replace(url, own))
        assert "https:" not in path.read_text()
        remote = files()
        assert sorted(remote.values()) == sorted(f"{own}/{name}" for name in names)
        shutil.copytree(served, analysis / "data")
        assert files() == {key: place.replace(own, "data") for key, place in remote.items()}
        (analysis / "data" / names[0]).unlink()
        with pytest.raises(RefinableError, match=f"no file matches `data/{names[0]}`"):
            files()


def by_pyhf(folder):
    import pyhf

    def filled(pattern):
        keys = ["Higgs_mass", "Weight"]
        rows = uproot.concatenate(dict.fromkeys(folder.glob(pattern), "Events"), keys, library="np")
        mass, first = np.unique(rows["Higgs_mass"], return_index=True)
        return np.histogram(mass, EDGES, weights=rows["Weight"][first])[0].tolist()

    def rate(name, size):
        return {"name": name, "type": "normsys", "data": {"hi": size, "lo": 1 / size}}

    strength, lumi = {"name": "mu", "type": "normfactor", "data": None}, rate("both", 1.026)
    samples = [
        {"name": "higgs", "data": filled("SMHiggs*"), "modifiers": [strength, lumi]},
        {"name": "zz", "data": filled("ZZ*"), "modifiers": [lumi, rate("zz", 1.1)]},
    ]
    model = pyhf.Model({"channels": [{"name": "all", "samples": samples}]}, poi_name="mu")
    data = filled("Run2012*") + model.config.auxdata
    p_value = pyhf.infer.hypotest(0, data, model, test_stat="q0")
    return pyhf.infer.mle.fit(data, model)[model.config.poi_index], -ndtri(float(p_value))


@pytest.mark.needs("pyhf")
def test_it_gives_pyhfs_result_in_bins_and_the_manuals_without(tmp_path, reference_data):
    script, files = "".join(blocks(REPOSITORY / "docs/h4l.md", "sh")), reference_data / "public/h4l"
    assert files.is_dir()
    environment = {"SAMPLES": str(files), "PATH": f"{BIN}:{os.environ['PATH']}"}
    output = Analysis(tmp_path).command(shutil.which("bash"), "-ec", script, env=environment)
    results = tmp_path / "higgs/results"
    binned = Likelihood.load(results / "likelihood_binned").without_simulation_statistics()
    ours = fit(binned.data).parameters["mu"], search_for(binned, "mu").significance
    assert ours == pytest.approx(by_pyhf(files), abs=0.002)
    assert ours == pytest.approx((1.41, 2.57), abs=0.005)
    assert "In the bins of compare_binned, mu is 1.41" in output
    limits = read_json(results / "limits.json", "limits")
    assert limits["best_fit"]["mu"] == pytest.approx(1.66, abs=0.05)
    assert limits["searches"]["mu"]["toys"]["significance"] == pytest.approx(4.25, abs=0.15)
    assert 0.01 < read_json(results / "goodness_of_fit.json", "goodness_of_fit")["p_value"] < 0.08
    assert "The data was unblinded on" in (results / "report.html").read_text()
    analysis = Analysis(tmp_path / "higgs")
    assert "rule train" not in analysis.snakemake(WORKSPACE)
    assert_pyhf_repeats(analysis, "mu")
