"""The model in learned bins as a Combine datacard, with its shapes and its SMEFT scaling."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from refinable.external.card_lines import STRENGTH
from refinable.external.card_text import DATA
from refinable.external.datacard_scaling import rate_formula, scaling_entry, with_bins_apart
from refinable.external.templates import Array, Export, Histogram, Sample, notes_text
from refinable.storage import atomic_path, write_text

_MODEL = "HiggsAnalysis.CombinedLimit.InterferenceModels:interferenceModel"
_STATISTICS = (
    "autoMCStats gives each bin one Gaussian for all its processes. Ours is a Poisson count for "
    "each process."
)
_SCALING = (
    "The interference model scales only a nominal template, and not its shapes or its error. So a "
    "rateParam carries each process's mean SMEFT terms, and the bins that are far from that mean "
    "have channels of their own, whose names end in their number."
)


def write_datacard(export: Export, folder: Path) -> None:
    """Write datacard.txt, shapes.root, scaling.json and README.txt into ``folder``."""
    card = _Card(export := with_bins_apart(export))
    _write_shapes(export, folder / "shapes.root")
    write_text(folder / "scaling.json", json.dumps(list(card.scaling())) + "\n")
    write_text(folder / "datacard.txt", "\n".join(card.lines()) + "\n")
    usage = "\n    ".join(["In this folder, for each POI's 68% interval, run\n", *card.commands()])
    notes = [_STATISTICS] * export.likelihood.simulation_statistics
    notes += [_SCALING] * any(sample.smeft for _, sample in card.columns)
    notes += [f"{poi} is called {new}." for poi, new in card.names.items() if new != poi]
    write_text(folder / "README.txt", notes_text(export, usage, notes))


def names_in_card(export: Export) -> dict[str, str]:
    """Return each POI's name in the card. A lone signal strength is Combine's own `r`."""
    sm = export.likelihood.sm
    is_plain = list(sm.values()) == [1] and STRENGTH not in export.likelihood.nuisances
    return {poi: STRENGTH if is_plain else poi for poi in sm}


def _is_signal(sample: Sample) -> bool:
    return bool(sample.smeft or sample.signal_strength)


class _Card:
    def __init__(self, export: Export) -> None:
        self.export, self.names = export, names_in_card(export)
        self.is_plain = [*self.names.values()] == [STRENGTH] and all(export.likelihood.sm.values())
        self.columns = [
            (each.name, sample) for each in export.histograms for sample in each.samples
        ]
        self.signals = {sample.name for _, sample in self.columns if _is_signal(sample)}

    def _declared(self, poi: str) -> str:
        numbers = self.export.likelihood.sm[poi], *self.export.range_of(poi)
        return f"{poi}[{','.join(f'{number:.12g}' for number in numbers)}]"

    def commands(self) -> Iterator[str]:
        """Yield the command that builds the workspace, and then one for each POI."""
        build = "text2workspace.py datacard.txt -o workspace.root --X-allow-no-background"
        pois = ":".join(map(self._declared, self.names))
        options = f" -P {_MODEL} --PO scalingData=scaling.json --PO 'POIs={pois}'"
        yield build + options * (not self.is_plain)
        for poi, name in self.names.items():
            low, high = self.export.range_of(poi)
            yield (
                f"combine -M MultiDimFit workspace.root --algo singles -P {name} -n .{name} "
                f"--floatOtherPOIs 0 --setParameterRanges {name}={low:.12g},{high:.12g} "
                "--robustFit 1"
            )

    def lines(self) -> Iterator[str]:
        """Yield the lines of the card."""
        histograms, samples = self.export.histograms, [sample for _, sample in self.columns]
        processes = sorted(
            {s.name for s in samples}, key=lambda name: (name not in self.signals, name)
        )
        yield f"# {next(self.commands())}"
        yield from (f"imax {len(histograms)}", f"jmax {len(processes) - 1}", "kmax *")
        yield "shapes * * shapes.root $CHANNEL/$PROCESS $CHANNEL/$PROCESS.$SYSTEMATIC"
        yield from _aligned(
            [
                ["bin", *(each.name for each in histograms)],
                ["observation", *(f"{each.data.sum():.10g}" for each in histograms)],
            ]
        )
        rows = [
            ["bin", "", *(channel for channel, _ in self.columns)],
            ["process", "", *(each.name for each in samples)],
            [
                "process",
                "",
                *(str(processes.index(s.name) + 1 - len(self.signals)) for s in samples),
            ],
            ["rate", "", *(f"{each.nominal.sum():.10g}" for each in samples)],
        ]
        for name in dict.fromkeys(name for sample in samples for name in sample.variations):
            is_rate = _is_rate(self.export, name)
            entries = (_entry(sample, name, is_rate) for sample in samples)
            rows.append([name, "lnN" if is_rate else "shape", *entries])
        yield from _aligned(rows)
        for channel, sample in self.columns:
            strengths = [] if self.is_plain else filter(None, [sample.signal_strength])
            for name in (*sample.factors, *strengths):
                yield f"{name} rateParam {channel} {sample.name} 1"
            if sample.smeft:
                place = [channel, sample.name]
                yield " ".join(
                    ["_".join(["smeft", *place]), "rateParam", *place, *rate_formula(sample)]
                )
        # A negative threshold adds no parameter, but gives the histograms that can be scaled.
        yield f"* autoMCStats {0 if self.export.likelihood.simulation_statistics else -1} 1"

    def scaling(self) -> Iterator[Mapping[str, Any]]:
        """Yield the entries of the scaling file. A single bin needs its rate alone."""
        for channel, sample in self.columns:
            if sample.smeft and len(sample.nominal) > 1:
                yield scaling_entry(channel, sample)


def _is_rate(export: Export, name: str) -> bool:
    samples = (sample for each in export.histograms for sample in each.samples)
    return all(sample.variations[name].is_rate for sample in samples if name in sample.variations)


def _entry(sample: Sample, name: str, is_rate: bool) -> str:
    if not (variation := sample.variations.get(name)):
        return "-"
    down, up = variation.down[0], variation.up[0]
    return "1" if not is_rate else f"{down:.8g}/" * bool(abs(down * up - 1) > 1e-7) + f"{up:.8g}"


def _aligned(rows: list[list[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    yield "-" * 20
    for row in rows:
        yield "  ".join(word.ljust(n) for word, n in zip(row, widths, strict=True)).rstrip()


def _write_shapes(export: Export, path: Path) -> None:
    import hist
    import uproot

    def filled(contents: Array, variances: Array) -> Any:
        found = hist.Hist.new.Regular(len(contents), 0, len(contents), name="bin").Weight()
        found[...] = np.column_stack([contents, variances])
        return found

    def histograms(own: Histogram) -> Iterator[tuple[str, Any]]:
        yield DATA, filled(own.data, own.data)
        for sample in own.samples:
            yield sample.name, filled(sample.nominal, sample.variances)
            for name, each in sample.variations.items():
                for side, by in () if rates[name] else (("Down", each.down), ("Up", each.up)):
                    varied = filled(sample.nominal * by, sample.variances * by**2)
                    yield f"{sample.name}.{name}{side}", varied

    names = {name for h in export.histograms for sample in h.samples for name in sample.variations}
    rates = {name: _is_rate(export, name) for name in names}
    with atomic_path(path) as draft, uproot.recreate(draft) as file:
        file.update(
            {f"{h.name}/{name}": own for h in export.histograms for name, own in histograms(h)}
        )
