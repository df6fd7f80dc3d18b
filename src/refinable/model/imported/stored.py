"""An imported model as one file, which may be someone else's."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta, Struct

from refinable.array_checks import expect
from refinable.model.imported.external import External, Histogram, Parameter
from refinable.model.imported.graph import Graph
from refinable.model.imported.kernels import AT_LEAST, INPUT, PRODUCT, SUM
from refinable.storage import read_arrays, reading, write_arrays

_KIND = "external"
_INDICES, _NUMBERS = ("kinds", "starts", "children", "cells"), ("constants", "weights")
MOST_PARAMETERS = 5000


class _Description(Struct):
    name: str
    parameters: Annotated[list[Parameter], Meta(max_length=MOST_PARAMETERS)]
    histograms: list[tuple[str, list[str], Annotated[int, Meta(gt=0)]]]


def write_external(model: External, path: Path, with_data: bool) -> None:
    """Store a model, with its observed counts only ``with_data``."""
    description = {
        "name": model.name,
        "parameters": list(map(asdict, model.parameters)),
        "histograms": [(h.name, h.samples, h.nodes.shape[1]) for h in model.histograms],
    }
    arrays = {name: getattr(model.graph, name) for name in (*_INDICES[:-1], *_NUMBERS)}
    arrays["cells"] = np.concatenate([each.nodes.ravel() for each in model.histograms])
    if with_data:
        arrays["observed"] = model.observed
    write_arrays(path, _KIND, description, arrays)


def read_external(path: Path) -> External:
    """Return what `write_external` stored, once the kernels can trust it."""
    with reading(path, Exception):
        metadata, arrays = read_arrays(path, _KIND)
        about = msgspec.convert(metadata, _Description)
        for name, array in arrays.items():
            kind = np.int64 if name in _INDICES else np.float64
            expect(array.ndim == 1 and array.dtype == kind, f"{name} has the wrong shape or type")
            expect(np.isfinite(array).all(), f"{name} is not finite")
        names = [each.name for each in about.parameters]
        graph = Graph(names, **{name: arrays[name] for name in (*_INDICES[:-1], *_NUMBERS)})
        _check_graph(graph)
        for each in about.parameters:
            numbers = [each.nominal, each.scale, each.low or 0.0, each.high or 0.0]
            expect(np.isfinite(numbers).all() and each.scale > 0, f"{each.name} has a bad number")
        cells, observed = arrays["cells"], arrays.get("observed")
        sizes = [(1 + len(samples)) * bins for _, samples, bins in about.histograms]
        expect(sum(sizes) == len(cells) > 0, "its histograms do not have their cells")
        expect(cells.min() >= 0 and cells.max() < len(graph.kinds), "a cell is no node")
        parts = zip(about.histograms, np.split(cells, np.cumsum(sizes)[:-1]), strict=True)
        histograms = [Histogram(name, own, part.reshape(-1, n)) for (name, own, n), part in parts]
        model = External(about.name, graph, about.parameters, histograms, observed)
        if observed is not None:
            expect(len(observed) == len(model.bins) and observed.min() >= 0, "a count is wrong")
        return model


def _check_graph(graph: Graph) -> None:
    kinds, starts, counts = graph.kinds, graph.starts, np.diff(graph.starts)
    expect(len(kinds) == len(graph.constants) == len(counts) > 0, "its nodes differ in number")
    expect(starts[0] == 0 and (starts[1:] >= starts[:-1]).all(), "its nodes are out of order")
    expect(starts[-1] == len(graph.children) == len(graph.weights), "its edges differ in number")
    expect(kinds.min() >= INPUT and kinds.max() <= AT_LEAST, "a node is of no known kind")
    wanted = np.select([kinds == INPUT, kinds == PRODUCT, kinds == SUM], [0, 2, counts], 1)
    expect((counts == wanted).all(), "a node has the wrong number of children")
    parents = np.repeat(np.arange(len(kinds)), counts)
    expect(((graph.children >= 0) & (graph.children < parents)).all(), "a child is out of range")
    inputs = sorted(graph.constants[kinds == INPUT].tolist())
    expect(inputs == list(range(len(set(graph.names)))), "its inputs are not its parameters")
    expect(len(inputs) == len(graph.names), "a parameter is listed twice")
