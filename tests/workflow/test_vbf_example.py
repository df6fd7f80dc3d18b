"""The VBF example, by the commands of its page in the manual."""

import json
import os
import shutil

import pytest
from analyses import BIN, Analysis
from documents import REPOSITORY, blocks
from pyhf_exports import WORKSPACE, assert_pyhf_repeats

from refinable import Likelihood
from refinable.errors import RefinableError
from refinable.inference import intervals

pytestmark = pytest.mark.usefixtures("warm_jobs")


def test_without_its_files_it_names_them(tmp_path):
    with pytest.raises(RefinableError, match=r"data/smeftsim_VBFH-1\.lhe\.gz"):
        Analysis(tmp_path, "vbf").config()


def test_it_runs_to_limits_that_beat_its_nine_bins(tmp_path, reference_data):
    script = "".join(blocks(REPOSITORY / "docs/vbf.md", "sh"))
    environment = {"SAMPLES": str(reference_data / "public"), "PATH": f"{BIN}:{os.environ['PATH']}"}
    output = Analysis(tmp_path).command(shutil.which("bash"), "-ec", script, env=environment)
    assert "Closure" not in output
    results = tmp_path / "higgs/results"
    unbinned, binned = (Likelihood.load(results / n) for n in ("likelihood", "likelihood_binned"))
    assert unbinned.expected_rows({})[0].sum() == pytest.approx(533, rel=0.01)

    def width(likelihood):
        fixed = {name: 0.0 for name in likelihood.parameters if name != "cHW"}
        (piece,) = intervals(likelihood.data, "cHW", fixed)[95]
        return piece.high - piece.low

    assert 0.45 < width(binned) < 0.48  # as in each file alone
    assert width(unbinned) < width(binned)
    entries = json.loads((results / "intervals.json").read_text())["intervals"]
    # The amplitude changes sign at cHbox = −16.5, so a search that misses a branch is lopsided.
    (piece,) = [e["pieces"] for e in entries if (e["poi"], e["level"]) == ("cHDD", 68)][1]
    assert piece["low"] == pytest.approx(-piece["high"], rel=0.01)
    alone, profiled = (e["pieces"] for e in entries if (e["poi"], e["level"]) == ("cHDD", 95))
    assert (profiled[-1]["high"] or float("inf")) > 2 * alone[-1]["high"]
    analysis = Analysis(tmp_path / "higgs")
    assert "rule train" not in analysis.snakemake(WORKSPACE)
    assert_pyhf_repeats(analysis, "cHW")
