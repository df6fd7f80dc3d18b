"""The manual's Python and YAML. Its shell commands are run in workflow/test_examples.py."""

import re

import pytest
from analyses import Analysis
from documents import PAGES, REPOSITORY, blocks

from refinable.config import load_config
from refinable.config.schema import load_schema
from refinable.stages.plan import Plan


def pages_with(language):
    def marks(page):
        return [pytest.mark.needs("torch")] * ("type: network" in "".join(blocks(page, language)))

    pages = [pytest.param(page, marks=marks(page)) for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda p: str(p.relative_to(REPOSITORY)))


@pages_with("python")
def test_python_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(page, "python")), {"__name__": "page"})


@pages_with("yaml")
def test_yaml_blocks_fit_into_the_delphes_example(page, tmp_path, monkeypatch):
    example = Analysis(tmp_path, "delphes")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").mkdir()
    for name in re.findall(r"data/[\w*]+\.\w+", (example / "config/config.yaml").read_text()):
        (tmp_path / name.replace("*", "1")).touch()
    for block in blocks(page, "yaml"):
        for name in re.findall(r"data/\w+\.[\w.]+", block):  # which the reader supplies
            (tmp_path / name).write_text(name)
        (tmp_path / "block.yaml").write_text(block)
        assert Plan(load_config(["block.yaml"])).job("report", {}).inputs


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_every_config_key_is_documented():
    def keys(schema):
        if isinstance(schema, dict):
            yield from schema.get("properties", ())
        if isinstance(schema, dict | list):
            for part in schema.values() if isinstance(schema, dict) else schema:
                yield from keys(part)

    learners = [load_schema(f"learner.schema.yaml#/$defs/{name}") for name in ("trees", "network")]
    pages = (f"docs/{name}.md" for name in ("learners", "unblinding", "directions", "publishing"))
    text = "".join((REPOSITORY / page).read_text() for page in ("config/README.md", *pages))
    assert set(keys([load_schema(), learners])) <= set(re.findall(r"\w+", text))
