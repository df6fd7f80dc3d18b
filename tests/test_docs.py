"""The manual's Python, YAML and links. Its shell commands are run in workflow/test_examples.py."""

import json
import re
import runpy
from urllib.parse import unquote

import pytest
from analyses import Analysis
from documents import NOTEBOOK, PAGES, REPOSITORY, TUTORIAL, blocks

from refinable.cli.init import EXAMPLES
from refinable.config import load_config
from refinable.stages.plan import Plan


def pages_with(language):
    def marks(page):
        return [pytest.mark.needs("torch")] * ("type: network" in "".join(blocks(page, language)))

    found = (page for page in PAGES if blocks(page, language) and page != TUTORIAL)
    pages = [pytest.param(page, marks=marks(page)) for page in found]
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


def linked_files(page):
    """The files that a page links to, each of which must exist and have the heading."""
    links = re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text())
    for target, anchor in links:
        linked = page.parent / unquote(target) if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
        yield linked.resolve()


def test_links_lead_somewhere_and_to_every_page_and_picture():
    linked = {page: set(linked_files(page)) for page in [*PAGES, NOTEBOOK]}
    contents = REPOSITORY / "docs/index.md"
    assert linked.keys() - linked[contents] == {REPOSITORY / "README.md", contents}
    assert set(REPOSITORY.glob("docs/images/*")) <= set().union(*linked.values())


@pytest.mark.parametrize("example", EXAMPLES)
def test_what_init_copies_leads_to_the_manual(example, tmp_path):
    analysis = Analysis(tmp_path, example)
    assert TUTORIAL in set(linked_files(analysis / "config/README.md"))
    comments = "".join(path.read_text() for path in tmp_path.rglob("*.yaml"))
    for page in re.findall(r"\S*docs/\S+\.md", comments):
        assert (tmp_path / page).exists()


def test_the_config_reference_is_that_of_the_schemas():
    reference = runpy.run_path(REPOSITORY / "docs/tools/config_reference.py")["reference"]
    assert (REPOSITORY / "config/README.md").read_text() == reference(), "Run `make reference`."


def test_the_notebook_stores_its_outputs_and_no_path():
    cells = [c for c in json.loads(NOTEBOOK.read_text())["cells"] if c["cell_type"] == "code"]
    assert all(cell["outputs"] for cell in cells), "Run `make pictures`."
    assert "/" not in str([output.get("text") for cell in cells for output in cell["outputs"]])
