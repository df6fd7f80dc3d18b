"""revisions.json has the revisions of every version. Add a line; never change a released one."""

import json
from pathlib import Path

import yaml
from documents import REPOSITORY

from refinable import __version__
from refinable.stages.common.revisions import REVISIONS


def test_a_version_stands_for_one_set_of_revisions():
    versions = json.loads(Path(__file__).with_name("revisions.json").read_text())
    assert list(versions.items())[-1] == (__version__, REVISIONS), "Raise `__version__`."


def test_the_citation_names_this_version():
    assert yaml.safe_load((REPOSITORY / "CITATION.cff").read_text())["version"] == __version__
