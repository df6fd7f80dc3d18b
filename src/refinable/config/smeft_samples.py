"""SMEFT samples: which terms they give, and which are left to the nominal sample's weights."""

from dataclasses import dataclass, replace
from typing import Any

from refinable.config.locations import Finder, Keys
from refinable.config.samples import SampleSpec, inheriting, sample_spec
from refinable.config.schema import ConfigError, suggest
from refinable.inputs.messages import listing, warn
from refinable.names import SMEFT
from refinable.polynomial import Term, polynomial_terms, term_name, undetermined_terms
from refinable.variations.sample_design import Content, sample_design

# They describe the nominal's own weights and rows.
_NOT_INHERITED = ("header", "weight_names", "rows")


@dataclass(frozen=True)
class SmeftSample:
    content: Content
    sample: SampleSpec


def smeft_samples(
    process: str, entry: dict[str, Any], coefficients: list[str], finder: Finder
) -> dict[str, SmeftSample]:
    """Return by name those under a process's `smeft.samples` that its polynomial uses."""
    settings, keys = entry[SMEFT] or {}, ["processes", process, SMEFT, "samples"]
    given = dict(sorted(settings.get("samples", {}).items()))
    contents = {name: _content(own, coefficients, [*keys, name]) for name, own in given.items()}
    contents = {n: own for n, own in contents.items() if own.pois <= set(settings["pois"])}
    if contents and settings["degree"] == 1 and not any(own.point for own in contents.values()):
        contents = {name: own for name, own in contents.items() if len(own.term) == 1}
    if contents:
        _check_terms(list(contents.values()), settings, keys)
    found = {}
    for name, content in contents.items():
        own = inheriting(given[name], entry, _NOT_INHERITED)
        spec = sample_spec(f"{process}.{SMEFT}.{name}", own, finder, [*keys, name])
        if not {"cross_section", "fiducial_cross_section"} & set(spec.normalisation):
            raise ConfigError(
                [*keys, name], "add the key `cross_section`, in pb and with its sign."
            )
        if content.term:
            spec = replace(spec, normalisation=spec.normalisation | {"signed": True})
        found[name] = SmeftSample(content, spec)
    return found


def sampled_terms(contents: list[Content], pois: list[str], degree: int) -> list[Term]:
    """Return as many terms as these samples determine.

    A whole sample at a point could stand for any of its terms. It takes the product of two
    coefficients first, then a square, since a linear term is the cheapest to reweight. At degree 1
    the linear terms come first, and the others only keep those clean.
    """
    named = {tuple(sorted(own.term)) for own in contents}

    def rank(term: Term) -> tuple[bool, int, int]:
        return term not in named, len(term) if degree == 1 else -len(term), -len(set(term))

    terms = polynomial_terms(sorted(pois), 2)
    design, chosen = sample_design(contents, terms), list[int]()
    held = [index for index, column in enumerate(design.T) if column.any()]
    for index in sorted(held, key=lambda index: rank(terms[index])):
        tried = [*chosen, index]
        is_named = terms[index] in named
        if is_named or not undetermined_terms([terms[i] for i in tried], design[:, tried]):
            chosen = tried
    return [terms[index] for index in sorted(chosen)]


def reweighted_terms(contents: list[Content], pois: list[str], degree: int) -> list[Term]:
    """Return the terms of the polynomial that these samples leave to the weights."""
    sampled = set(sampled_terms(contents, pois, degree)) if contents else ()
    return [term for term in polynomial_terms(sorted(pois), degree) if term not in sampled]


def _content(entry: dict[str, Any], coefficients: list[str], keys: Keys) -> Content:
    if ("term" in entry) == ("point" in entry):
        raise ConfigError(
            keys, "give `term`, as [c] or [c, c], or `point`, as {c: 2}, but not both."
        )
    key = "term" if "term" in entry else "point"
    for name in entry[key]:
        if name not in coefficients:
            raise ConfigError([*keys, key], f"no POI `{name}`. {suggest(name, coefficients)}")
    point = {name: value for name, value in entry.get("point", {}).items() if value}
    if key == "point" and not point:
        raise ConfigError([*keys, key], "this is the SM. List its files with the process's own.")
    may_be_negative = key == "term" and len(set(entry[key])) == len(entry[key])
    for name in ("cross_section", "fiducial_cross_section", "sum_of_weights"):
        if entry.get(name) == 0 and may_be_negative:
            raise ConfigError(
                [*keys, name],
                "0 cannot normalise the weights. Give `cross_section` and `sum_of_weights` of "
                "their absolute values, or any two numbers whose ratio turns a weight into pb.",
            )
        if entry.get(name, 1) <= 0 and not may_be_negative:
            raise ConfigError([*keys, name], "only an interference can be negative or 0.")
    return Content(sorted(entry.get("term", [])), point)


def _check_terms(contents: list[Content], settings: dict[str, Any], keys: Keys) -> None:
    pois, degree = settings["pois"], settings["degree"]
    if not settings["simulated_at_sm"] and not reweighted_terms(contents, pois, degree):
        raise ConfigError(
            keys,
            "these give every term, so nothing reweights the process's own files to the SM. Make "
            "those a sample with a `point`, and give the process a SM sample.",
        )
    if degree == 1:
        known, terms = sampled_terms(contents, pois, degree), polynomial_terms(sorted(pois), 2)
        held = zip(terms, sample_design(contents, terms).T, strict=True)
        if rest := [t for t, factors in held if factors.any() and len(t) == 2 and t not in known]:
            warn(
                f"{'.'.join(map(str, keys))}: the points do not separate the linear terms from "
                f"{listing(map(term_name, rest))}, so they include those. Add a sample for each."
            )
