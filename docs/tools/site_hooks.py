"""What MkDocs needs to make a site of pages that are written to be read in the repository."""

import html
import json
import re
from importlib import import_module
from pathlib import Path

import ziamath
from mkdocs.structure.files import File

DOCS = Path(__file__).parents[1]


def site_name(target):
    """The page that stands for a link's target."""
    return re.sub(r"\.ipynb$", ".md", target.replace("../config/README.md", "config.md"))


def on_config(config):
    """Take the navigation from the index: a part for each heading, and a page for each link."""
    parts = re.split(r"^## (.*)", (DOCS / "index.md").read_text(), flags=re.MULTILINE)[1:]
    config.nav = ["index.md"] + [
        {title: [site_name(target) for target in re.findall(r"\]\((.*?)\)", links)]}
        for title, links in zip(parts[::2], parts[1::2], strict=True)
    ]


def on_files(files, config):
    """Add the config's reference, and a page for each notebook."""
    reference = (DOCS.parent / "config/README.md").read_text().replace("](../docs/", "](")
    files.append(File.generated(config, "config.md", content=reference))
    for path in DOCS.glob("*.ipynb"):
        text = "\n\n".join(notebook_paragraphs(path))
        files.append(File.generated(config, site_name(path.name), content=text))


def notebook_paragraphs(path):
    for cell in json.loads(path.read_text())["cells"]:
        source = "".join(cell["source"])
        yield source if cell["cell_type"] == "markdown" else f"```python\n{source}\n```"
        for output in cell.get("outputs", []):
            if "text" in output:
                yield f"```text\n{''.join(output['text'])}```"
            else:
                yield f"![The cell's plot](data:image/png;base64,{output['data']['image/png']})"
    yield f'<a href="{path.name}" download>Download this notebook</a>'


def api_sections(text):
    """All that the packages export which the page lists."""
    for package in re.findall(r"^- `([\w.]+)`", text, re.MULTILINE):
        yield f"## {package}"
        for name in (module := import_module(package)).__all__:
            # By its own module, since `intervals` is also the name of one.
            yield f"::: {getattr(module, name).__module__}.{name}"


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri == "api.md":
        markdown = "\n\n".join([markdown, *api_sections(markdown)])
    markdown = re.sub(r"(?<=\]\()[^)#]+", lambda found: site_name(found[0]), markdown)
    return re.sub(r"^```math\n(.*?)^```", r"$$\n\1$$", markdown, flags=re.MULTILINE | re.DOTALL)


def on_page_content(content, **_):
    """Draw the equations now, so that a reader needs no script from the web and no font."""

    def drawn(found):
        tag, tex = found.groups()
        equation = ziamath.Latex(html.unescape(tex).strip(), size=18, inline=tag == "span")
        style = f"vertical-align: {equation.getyofst():.1f}px"
        return f'<{tag} class="equation" style="{style}">{equation.svg()}</{tag}>'

    marked = r'<(div|span) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>'
    return re.sub(marked, drawn, content, flags=re.DOTALL)
