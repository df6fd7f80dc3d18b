"""Time and peak memory of `skim` against file size, next to reading the file whole with uproot.

python benchmarks/reading.py
"""

import argparse
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import awkward as ak
import numpy as np
import uproot
from harness import report, timed

BASKET_EVENTS = 10_000
# Mean number of objects, and the leaves of each collection.
COLLECTIONS = {
    "Jet": (4.5, ("PT", "Eta", "Phi", "Mass", "BTag", "Flavor")),
    "Electron": (1.0, ("PT", "Eta", "Phi", "Charge")),
    "Muon": (1.0, ("PT", "Eta", "Phi", "Charge")),
}
WEIGHTS = 32


class LeadingJet:
    requires = ("Electron", "Muon", "Jet", "MET")

    def process(self, events):
        cuts = {"three jets": ak.num(events.Jet) >= 3}
        return {"cuts": cuts, "features": {"pt": ak.firsts(events.Jet.pt), "met": events.MET.pt}}


def write_file(path, events):
    rng = np.random.default_rng(events)

    def collection(counts, leaves):
        values = {leaf: rng.random(counts.sum(), np.float32) for leaf in leaves}
        return ak.unflatten(ak.zip(values), counts)

    one = np.ones(BASKET_EVENTS, dtype=int)
    with uproot.recreate(path, compression=uproot.LZ4(1)) as file:
        for start in range(0, events, BASKET_EVENTS):
            basket = {
                name: collection(rng.poisson(mean, BASKET_EVENTS), leaves)
                for name, (mean, leaves) in COLLECTIONS.items()
            } | {
                "MissingET": collection(one, ("MET", "Phi")),
                "Event": collection(one, ("Weight",)),
                "Weight": collection(WEIGHTS * one, ("Weight",)),
            }
            if not start:
                file.mktree(
                    "Delphes",
                    {name: values.type.content for name, values in basket.items()},
                    counter_name=lambda name: f"{name}_size",
                    field_name=lambda name, leaf: f"{name}/{name}.{leaf}",
                )
            file["Delphes"].extend(basket)


def measure(step, folder):
    """Runs in a process of its own, so that the peak is this step's. Imports are not timed."""
    from refinable.events import derive, skim

    if step == "skim":
        import coffea.nanoevents  # noqa: F401
    skimmed = folder / "skim.parquet"
    work = {
        "uproot": lambda: uproot.open(folder / "in.root")["Delphes"].arrays(how=dict),
        "skim": lambda: skim(folder / "in.root", skimmed, key="in"),
        "derive": lambda: derive([skimmed], folder / "events.parquet", LeadingJet()),
    }
    seconds, _ = timed(work[step])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(seconds, peak / (2**20 if sys.platform == "darwin" else 2**10))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, nargs="+", default=[250_000, 1_000_000, 2_000_000])
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        return measure(options.measure[0], Path(options.measure[1]))
    peaks = {}
    for events in options.events:
        seconds = {}
        with tempfile.TemporaryDirectory() as folder:
            write_file(Path(folder) / "in.root", events)
            for step in ("uproot", "skim", "derive"):
                command = [sys.executable, __file__, "--measure", step, folder]
                output = subprocess.check_output(command)
                seconds[step], peaks[step, events] = map(float, output.split())
        for step in ("skim", "derive"):
            report(f"{step} / uproot, {events} events (s)", seconds[step], seconds["uproot"])
    small, large = min(options.events), max(options.events)
    for step, limit in (("uproot", None), ("skim", 1.25), ("derive", 1.25)):
        name = f"{step}, peak at {large} / at {small} events (MB)"
        report(name, peaks[step, large], peaks[step, small], limit)


if __name__ == "__main__":
    main()
