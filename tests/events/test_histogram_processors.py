"""One class under coffea's own runner and under ours."""

import awkward as ak
import hist
import numpy as np
import pytest
from coffea import processor
from coffea.analysis_tools import PackedSelection, Weights
from coffea.nanoevents import NanoAODSchema
from nano_files import nano_branches, write_nano

from refinable import RefinableError
from refinable.events import derive, read_event_set, skim

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

EDGES = [0, 30, 45, 60, 90]


class Histograms(processor.ProcessorABC):
    def selected(self, events):
        cuts, weights = PackedSelection(), Weights(len(events))
        cuts.add("muon", events.Muon.pt[:, 0] > 40)
        weights.add("generator", events.genWeight)
        weights.add("jets", 0.9 ** ak.to_numpy(ak.sum(events.Jet.pt > 40, axis=1)))
        return cuts, weights, events.MET.pt

    def process(self, events):
        cuts, weights, met = self.selected(events)
        filled = hist.new.Variable(EDGES).Weight()
        filled.fill(met[cuts.all()], weight=weights.weight()[cuts.all()])
        return {events.metadata["dataset"]: {"met": filled, "entries": len(events)}}

    def postprocess(self, accumulator):
        return accumulator


class WithMethod(Histograms):
    def refinable(self, events):
        cuts, weights, met = self.selected(events)
        return {"cuts": cuts, "weights": weights, "features": {"met": met}}


class WithColumns(Histograms):
    def process(self, events):
        cuts, weights, met = self.selected(events)
        column, found = processor.column_accumulator, super().process(events)
        found[events.metadata["dataset"]]["refinable"] = {
            "cuts": {"muon": column(cuts.all())},
            "weights": {"all": column(weights.weight()[cuts.all()])},
            "features": {"met": column(ak.to_numpy(met[cuts.all()]))},
        }
        return found


def ours(folder, file, analysis):
    skim(file, folder / "skim.parquet", key="a", events="coffea", chunk_size=110)
    derive([folder / "skim.parquet"], folder / "a.parquet", analysis, metadata={"dataset": "top"})
    return read_event_set(folder / "a.parquet")


@pytest.mark.parametrize("analysis", [WithMethod(), WithColumns()], ids=["method", "columns"])
def test_our_events_fill_coffeas_histogram(tmp_path, analysis):
    file = write_nano(tmp_path / "a.root", nano_branches())
    run = processor.Runner(
        processor.IterativeExecutor(status=False), schema=NanoAODSchema, chunksize=100
    )
    theirs = run({"top": {"files": {str(file): "Events"}}}, processor_instance=analysis)["top"]
    events = ours(tmp_path, file, analysis)
    assert 100 < len(events.ids) < theirs["entries"] == 300
    filled = np.histogram(events.x[:, 0], EDGES, weights=events.weight)[0]
    np.testing.assert_allclose(filled, theirs["met"].values(), rtol=1e-6)


def test_histograms_alone_get_an_error_that_says_what_to_add(tmp_path):
    with pytest.raises(RefinableError, match=r"Histograms.process must.*`refinable\(self, events"):
        ours(tmp_path, write_nano(tmp_path / "a.root", nano_branches()), Histograms())
