"""pyhf's own fit of an exported analysis, beside ours of the same bins."""

import json
import runpy

import numpy as np
import pyhf
import pytest

from refinable import Likelihood
from refinable.external.templates import own_intervals, plain_barlow_beeston
from refinable.stages.common import paths

WORKSPACE = paths.WORKSPACE_FILES[0]


def ends(likelihood, poi):
    piece = own_intervals(likelihood, poi)[0][95]
    return np.array([piece.low, piece.high])


def assert_pyhf_repeats(analysis, poi, share=0.02):
    """With the script that comes along, to this ``share`` of the 95% interval's width."""
    script = runpy.run_path(str(analysis / "results/pyhf/fit.py"))
    workspace = pyhf.Workspace(json.loads((analysis / WORKSPACE).read_text()))
    ours = ends(plain_barlow_beeston(Likelihood.load(analysis / paths.LEARNED_LIKELIHOOD)), poi)
    assert script["intervals"](workspace, poi)[95] == pytest.approx(ours, abs=share * np.ptp(ours))
