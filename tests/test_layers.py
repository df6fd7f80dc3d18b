"""Imports run down the layers, and in no circle. Those inside functions count."""

import ast
from graphlib import TopologicalSorter

import pytest
from documents import REPOSITORY

SOURCE = REPOSITORY / "src"
LAYERS = [
    ("stages", "execution", "cli"),
    ("report", "plots", "publish"),
    ("validation", "external"),
    ("inference",),
    ("model",),
    ("learn",),
    ("variations",),
    ("events",),
    ("inputs",),
]
DEPTH = {package: depth for depth, layer in enumerate(LAYERS) for package in layer}
# `Likelihood.profile` is released, and hands over to a fit.
HANDING_OVER = {("refinable.model.likelihood", "refinable.inference.fits")}


def imports_in(node):
    """What runs, which leaves out the blocks for type checkers."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return
    if isinstance(node, ast.Import):
        yield from ((alias.name, "") for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield from ((node.module, alias.name) for alias in node.names)
    for child in ast.iter_child_nodes(node):
        yield from imports_in(child)


@pytest.fixture(scope="module")
def graph():
    files = {
        ".".join(path.relative_to(SOURCE).with_suffix("").parts).removesuffix(".__init__"): path
        for path in SOURCE.rglob("*.py")
    }
    edges = {}
    for module, path in files.items():
        found = imports_in(ast.parse(path.read_text()))
        used = {f"{base}.{name}" if f"{base}.{name}" in files else base for base, name in found}
        edges[module] = {name for name in used & set(files) if (module, name) not in HANDING_OVER}
    return edges


def test_no_package_imports_one_above_it(graph):
    def depth(module):
        return DEPTH.get(f"{module}.".split(".")[1])

    pairs = [(a, b) for a in graph for b in graph[a] if None not in (depth(a), depth(b))]
    assert len(pairs) > 100
    assert [(a, b) for a, b in pairs if depth(b) < depth(a)] == []


def test_there_is_no_circle(graph):
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)
