"""Small input files in the layouts of Delphes, NanoAOD and MadGraph."""

import awkward as ak
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import uproot

from refinable.events import derive, read_event_set, skim


def delphes_collections(events=50, weights=3, seed=0, efficiency=(0.05, 0.25, 0.7)):
    """Four jets (b, b, c, gluon), an electron and a muon per event. Weight k is 1 + k/10."""
    rng = np.random.default_rng(seed)

    def objects(count, **more):
        shape = (events, count)
        columns = {
            "PT": -np.sort(-rng.uniform(35, 250, shape)),
            "Eta": rng.uniform(-2.3, 2.3, shape),
            "Phi": rng.uniform(-3, 3, shape),
        }
        return _zipped(columns | {key: np.broadcast_to(v, shape) for key, v in more.items()})

    light, charm, bottom = efficiency
    tagged = rng.random((events, 4)) < [bottom, bottom, charm, light]
    ones = np.ones((events, 1))
    return {
        "Event": _zipped({"Weight": ones, "CrossSection": 2.5 * ones}),
        "Weight": _zipped({"Weight": ones * (1 + np.arange(weights) / 10)}),
        "Jet": objects(4, Mass=10.0, BTag=2 + tagged, Flavor=[5, 5, 4, 21]),
        "Electron": objects(1, Charge=1),
        "Muon": objects(1, Charge=-1),
        "MissingET": _zipped({"MET": rng.uniform(20, 90, (events, 1)), "Phi": 0.5 * ones}),
        "Particle": objects(3, Mass=173.0, PID=[6, 211, 11], Status=[62, 1, 23]),
    }


def _zipped(columns):
    return ak.zip({key: ak.from_regular(np.array(values)) for key, values in columns.items()})


def write_delphes(path, collections=None, **settings):
    collections = collections or delphes_collections(**settings)
    with uproot.recreate(path) as file:
        file.mktree(
            "Delphes",
            {name: values.type.content for name, values in collections.items()},
            counter_name=lambda name: f"{name}_size",
            field_name=lambda name, leaf: f"{name}/{name}.{leaf}",
        )
        if len(collections["Event"]):
            file["Delphes"].extend(collections)
    return path


def write_nanoaod(path, events, runs=None, **branches):
    """One muon per event, with these further branches, and a `Runs` tree of one entry."""
    muons = {key: np.full((events, 1), 40.0) for key in ("pt", "eta", "phi", "mass")}
    for name in ("run", "luminosityBlock", "event"):
        branches.setdefault(name, np.arange(events))
    branches.setdefault("Muon", _zipped(muons))
    with uproot.recreate(path) as file:
        types = {name: ak.type(values).content for name, values in branches.items()}
        tree = file.mktree("Events", types)
        if events:
            tree.extend(branches)
        if runs:
            file.mktree("Runs", {name: np.array([value]) for name, value in runs.items()})
    return path


def write_table(path, **columns):
    pq.write_table(pa.table(columns), path)
    return path


def lhe_text(header="", weights=None, events=2):
    """Events of u ū → e⁺ ν b with weight 2, and the given weights by id."""
    listed = "".join(f"<wgt id='{name}'> {w} </wgt>\n" for name, w in (weights or {}).items())
    event = (
        "<event>\n 5 1 2.0D+00 91 0.007 0.1\n"
        " 2 -1 0 0 501 0 0 0 50 50 0 0 1\n -2 -1 0 0 0 501 0 0 -50 50 0 0 1\n"
        " -11 1 1 2 0 0 30 40 0 50 0 0 1\n 12 1 1 2 0 0 0 -40 0 40 0 0 1\n"
        f" 5 1 1 2 0 0 -30 0 0 30.4 4.7 0 1\n<rwgt>\n{listed}</rwgt>\n</event>\n"
    )
    return (
        f'<LesHouchesEvents version="3.0">\n<header>\n a < b & c\n{header}\n</header>\n<init>\n'
        "2212 2212 6500 6500 0 0 1 1 -4 2\n1.5 0.1 1.5 1\n0.5 0.1 0.5 2\n</init>\n"
        f"{event * events}</LesHouchesEvents>\n"
    )


class Features:
    """A processor that keeps every event, with features given as functions of the events."""

    def __init__(self, **functions):
        self.functions = functions or {"met": lambda events: events.MET.pt}

    def process(self, events):
        return {"features": {name: compute(events) for name, compute in self.functions.items()}}


def select(folder, files, processor, shift=None, smeft=None, **reading):
    """The skims of ``files``, and their event set."""
    skims = [folder / f"skim{index}.parquet" for index in range(len(files))]
    for file, target in zip(files, skims, strict=True):
        skim(file, target, key=str(file), **reading)
    derive(skims, folder / "events.parquet", processor, shift=shift, smeft=smeft)
    return skims, read_event_set(folder / "events.parquet")
