"""The figures and images of docs/tt2l.md and docs/generator.md.

python benchmarks/tt2l_figures.py REFERENCE_DATA/delphes
"""

import argparse
import sys
import tempfile
from functools import partial
from pathlib import Path

import awkward as ak
import matplotlib.pyplot as plt
import numpy as np
from harness import timed

from refinable.jit import set_threads
from refinable.tt2l import Processor, generate

REPOSITORY = Path(__file__).parents[1]
sys.path.insert(0, str(REPOSITORY / "tests"))

from tt2l_events import (  # noqa: E402
    feature_of_all,
    parton_level_figures,
    passing,
    read_delphes,
    scale_jets,
    true_m_ttbar,
)

SAMPLES = {
    "ttbar": {"events": 100_000},
    "alternative": {"events": 50_000, "shower_alpha_s": 0.118, "smeft_weights": False},
    "drell_yan": {"events": 50_000, "process": "drell_yan"},
}


def report_reconstruction(name, events):
    """Print how well the tops are reconstructed, and return the relative errors of the mass."""
    processor = Processor(min_m_ttbar=0)
    events = ak.to_packed(events[passing(processor.process(events)["cuts"])[3]])
    seconds, result = timed(lambda: processor.process(events))
    mass = feature_of_all(result, "m_ttbar")
    error = (mass / true_m_ttbar(events) - 1)[np.isfinite(mass)]
    low, median, high = np.quantile(error, [0.16, 0.5, 0.84])
    shifted = feature_of_all(processor.process(scale_jets(events, 1.01)), "m_ttbar")
    change = np.abs(shifted / mass - 1)[np.isfinite(shifted + mass)]
    print(
        f"{name}: {len(events)} events, {len(error) / len(events):.1%} solved, bias {median:.1%}, "
        f"half-width {(high - low) / 2:.1%}, {seconds / len(events) * 1e6:.0f} µs each; jets +1%: "
        f"median change {np.median(change):.1%}, above 5% for {np.mean(change > 0.05):.1%}"
    )
    return error


def overlay(panels, real, built_in):
    for panel, name in zip(panels, real, strict=False):
        edges = np.linspace(*np.quantile(real[name], [0.005, 0.995]), 19)
        counts = np.histogram(real[name], edges)[0]
        shape = np.histogram(built_in[name], edges)[0] / len(built_in[name])
        panel.stairs(shape, edges, color="C1", linewidth=1.5, label="built-in generator")
        points = np.array([counts, np.sqrt(counts)]) / len(real[name])
        label = "MadGraph + Pythia + Delphes"
        panel.errorbar((edges[1:] + edges[:-1]) / 2, *points, fmt="k.", markersize=4, label=label)
        unit = " (GeV)" if name.startswith(("m_", "pt_")) else ""
        panel.set(xlabel=name + unit, yticks=[], ylim=(0, None))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("delphes", type=Path, help="the folder of the reference samples")
    folder = parser.parse_args().delphes
    set_threads(1)

    for name, value in parton_level_figures(200_000).items():
        print(f"{name}: {value:.4f}")
    samples = {}
    with tempfile.TemporaryDirectory() as scratch:
        for name, options in SAMPLES.items():
            path = Path(scratch, f"{name}.root")
            seconds, cross_section = timed(partial(generate, path, seed=1, skim=True, **options))
            samples[name] = events = read_delphes(path)
            shares = passing(Processor().process(events)["cuts"]).mean(axis=1)
            print(
                f"{name}: {cross_section:.4g} pb, {shares[3]:.3f} b-tagged, {shares[-1]:.3f} "
                f"selected, {seconds / len(events) * 1e6:.0f} µs and "
                f"{path.stat().st_size / len(events):.0f} bytes per stored event"
            )

    real = ak.concatenate([read_delphes(path) for path in sorted(folder.glob("ttbar_skim_*"))])
    real["event_id"] = np.arange(len(real), dtype=np.uint64)
    report_reconstruction("ttbar_unskimmed", read_delphes(folder / "ttbar_unskimmed.root"))
    columns = [
        Processor().process(events)["features"]
        | {"relative error of m_ttbar, no mass cut": report_reconstruction(name, events)}
        for name, events in (("ttbar_skim_*", real), ("built-in", samples["ttbar"]))
    ]
    figure, panels = plt.subplots(7, 4, figsize=(12, 13), layout="constrained")
    overlay(panels.flat, *columns)
    panels[-1, -1].axis("off")
    panels[-1, -1].legend(*panels[0, 0].get_legend_handles_labels(), loc="center", frameon=False)
    figure.savefig(REPOSITORY / "docs/images/generator_features.png", dpi=75)


if __name__ == "__main__":
    main()
