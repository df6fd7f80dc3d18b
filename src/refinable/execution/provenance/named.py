"""The analyst's code, files and folders that a config names."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from refinable.config import Config
from refinable.config.analysis import DEFAULT_PATH
from refinable.config.samples import SampleSpec
from refinable.execution.provenance.contents import TREE, digest_of, name_in, tree
from refinable.execution.provenance.runs import Run
from refinable.stages.common.fingerprints import is_file
from refinable.stages.common.job import leaves
from refinable.usercode import code_files, is_reference

_KEYS_OF_CODE = ("class", "function", "loss")


def run_of(config: Config, config_files: Sequence[Path], receipts: Path) -> Run:
    """Return a run that is about to begin, with the digests of all that ``config`` names."""
    code, folders = _code(config), _folders(config, config_files)
    files = {*leaves([code, folders]), *named_files(config), *_headers(config)}
    digests = {file: digest_of(file) for file in files}
    return Run(str(receipts), digests, code, folders, _packages(config))


def named_files(config: Config) -> list[str]:
    """Return the corrections and the files in options."""
    return sorted({value for _, value in _settings(config) if is_file(value)})


def _headers(config: Config) -> set[str]:
    """The samples' header files, less those that a rule makes."""
    stored = (set(spec.reading.get("header", ())) - set(spec.made) for spec in _samples(config))
    return set(filter(is_file, set().union(*stored)))


def _code(config: Config) -> dict[str, list[str]]:
    """For each class and function the files that its source says it needs."""
    here, found = Path.cwd(), {}
    for reference in _references(config):
        files = set(code_files(reference))
        packages = (folder / "__init__.py" for file in files for folder in file.parents)
        files |= {file for file in packages if file.is_relative_to(here) and file.is_file()}
        found[reference] = sorted(name_in(here, file) for file in files)
    return found


def _packages(config: Config) -> list[str]:
    """The names of the packages with the analyst's code, which may lie among libraries."""
    locations = (reference.rpartition(":")[0] for reference in _references(config))
    tops = {each.partition(".")[0] for each in locations if not each.endswith(".py")}
    return sorted(tops - {"refinable"})


def _folders(config: Config, config_files: Sequence[Path]) -> dict[str, list[str]]:
    """For each folder in options its files, and its `TREE`.

    One that holds a config, inputs or results is left out. It changes with every refinement, and
    an option such as `mode: data` names it by chance.
    """
    options = {value for key, value in _settings(config) if key == "options" and value}
    folders = [value for value in options if os.path.isdir(value)]  # noqa: PTH112 (never raises)
    if not folders:
        return {}
    inputs = (location for spec in _samples(config) for location in spec.files.values())
    others = {Path(file).parent for file in [DEFAULT_PATH, *config_files, *map(Path, inputs)]}
    others |= {Path("results"), Path("logs")}
    taken = {folder for other in map(Path.resolve, others) for folder in (other, *other.parents)}
    here = Path.cwd()
    return {
        value: [name_in(here, file) for file in (Path(value + TREE), *tree(Path(value)))]
        for value in folders
        if Path(value).resolve() not in taken
    }


def _references(config: Config) -> set[str]:
    return {v for key, v in _settings(config) if key in _KEYS_OF_CODE and is_reference(v)}


def _samples(config: Config) -> Iterator[SampleSpec]:
    for channel in (config, *config.channels.values()):
        for spec in channel.samples.values():
            yield from (spec, *spec.parts.values())


def _settings(config: Config) -> Iterator[tuple[str, str]]:
    """Each text in the settings that reach the analyst's code, with its key."""
    settings: list[Any] = [spec.generate for spec in _samples(config)]
    settings += [{"options": spec.processor_options} for spec in _samples(config)]
    for own in (config, *config.channels.values()):
        settings += [own.processor, own.ratio_learner, own.two_sample_learner]
        settings += [own.compared_learners, *(process.smeft for process in own.processes.values())]
        settings += [part for group in own.groups.values() for part in (group.source, group.model)]
    return (pair for each in settings for pair in _texts("", each))


def _texts(key: str, value: Any) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict) and key != "options":
        for name, item in value.items():
            yield from _texts(name, item)
    else:
        yield from ((key, leaf) for leaf in leaves(value) if isinstance(leaf, str))
