"""Imported models' fits beside pyhf's, and what the learned bins keep of an analysis's reach.

`fits` reads the folder that REFINABLE_REFERENCE_DATA names. `reach` runs in an analysis's folder,
after `snakemake results/likelihood_learned`.
"""

import json
import os
from pathlib import Path

import numpy as np
import pyhf
from harness import report, run_sections, timed

from refinable.external import read_datacard, read_workspace
from refinable.external.card_lines import Lines
from refinable.external.card_shapes import Shapes
from refinable.external.card_text import DATA, read_card
from refinable.inference.fits import fit
from refinable.inference.interval_table import interval_entries
from refinable.inference.limits import main_piece
from refinable.inference.minimiser.stored_shortcuts import load_for_fits
from refinable.model.imported.graph import Builder
from refinable.stages.common import paths


def as_workspace(path):
    """A card of `lnN` and `shape` lines with pyhf's nearest modifiers, since pyhf reads no card."""
    card = read_card(path)
    effects, samples = Lines(card, Builder()).effects, {name: [] for name in card.channels}
    with Shapes(card) as shapes:
        for column in (column for column in card.columns if column.rate):
            place = column.channel, column.process
            nominal, listed = shapes.read(*place)[0], [("r", "normfactor", None)] * column.is_signal
            for each in effects[column]:
                if each.kind == "lnN":
                    ends = {"lo": each.down or 1 / each.up, "hi": each.up}
                    listed.append((each.name, "normsys", ends))
                else:
                    low, high = (shapes.read(*place, each.name + s)[0] for s in ("Down", "Up"))
                    ends = {"lo_data": low.tolist(), "hi_data": high.tolist()}
                    listed.append((each.name, "histosys", ends))
            modifiers = [dict(zip(("name", "type", "data"), m, strict=True)) for m in listed]
            sample = {"name": column.process, "data": (nominal + 1e-9).tolist()}
            samples[column.channel].append(sample | {"modifiers": modifiers})
        data = [{"name": name, "data": shapes.read(name, DATA)[0].tolist()} for name in samples]
    return {
        "version": "1.0.0",
        "channels": [{"name": name, "samples": own} for name, own in samples.items()],
        "observations": data,
        "measurements": [{"name": "main", "config": {"poi": "r", "parameters": []}}],
    }


def fits():
    """Ours has errors too, and pyhf's has none. Reading and compiling are left out of both."""
    public = Path(os.environ["REFINABLE_REFERENCE_DATA"], "public")
    card, file = public / "combine/htt_multiple_regions.txt", public / "pyhf/bkg_only.json"
    for read, path, spec in (
        (read_datacard, card, as_workspace(card)),
        (read_workspace, file, json.loads(file.read_text())),
    ):
        workspace = pyhf.Workspace(spec)
        model, fresh = workspace.model(), [read(path).data for _ in range(4)]
        ours = min(timed(lambda data=data: fit(data))[0] for data in fresh)
        problem = workspace.data(model), model
        theirs = min(timed(lambda given=problem: pyhf.infer.mle.fit(*given))[0] for _ in range(3))
        report(f"{path.name}, {model.config.npars} parameters, s", ours, theirs, limit=1)


def reach():
    """The widths of the asymptotic intervals in learned bins, over the unbinned ones."""

    def widths(likelihood):
        entries = interval_entries(likelihood.with_data(), "median")
        pieces = {(e["other_pois"], e["level"], e["poi"]): main_piece(e) for e in entries}
        return {k: np.inf if None in (p.low, p.high) else p.high - p.low for k, p in pieces.items()}

    models = list(map(load_for_fits, (paths.LEARNED_LIKELIHOOD, paths.LIKELIHOOD)))
    plain = [each.without_simulation_statistics() for each in models]
    for about, pair in (("", models), (", without MC statistics", plain)):
        binned, unbinned = map(widths, pair)
        for key in sorted(binned):
            name = "{2} at {1}%, other POIs {0}".format(*key) + about
            report(name, binned[key], unbinned[key], 1.15 if key[0] == "fixed" else None)


if __name__ == "__main__":
    run_sections(__doc__, fits, reach)
