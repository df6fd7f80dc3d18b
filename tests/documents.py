"""The manual's pages and their code blocks, and a reader who follows them."""

import base64
import contextlib
import io
import re
import shutil
from pathlib import Path

REPOSITORY = Path(__file__).parents[1]
PAGES = [
    REPOSITORY / "README.md",
    REPOSITORY / "config/README.md",
    *sorted(REPOSITORY.glob("docs/*.md")),
]
TUTORIAL = REPOSITORY / "docs/tutorial.md"
NOTEBOOK = REPOSITORY / "docs/published_likelihood.ipynb"
_BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def blocks(page, language):
    return [text for own, text in _BLOCK.findall(page.read_text()) if own == language]


def follow_tutorial(folder, environment):
    """Do what the tutorial says, and yield the analysis and the output after each shell block.

    Its YAML must be in the config, once uncommented. Its output must be printed, up to the numbers.
    """
    from analyses import Analysis

    analysis, output = Analysis(folder), ""
    for language, text in _BLOCK.findall(TUTORIAL.read_text()):
        if language == "sh":
            printed = analysis.command(shutil.which("bash"), "-ec", f"{text}pwd", env=environment)
            output, _, place = printed.rstrip().rpartition("\n")
            yield (analysis := Analysis(place)), output
        elif language == "yaml":
            config = analysis / "config/config.yaml"
            commented = re.sub(r"(?m)^  ", "  # ", text)
            config.write_text(config.read_text().replace(commented, text))
            assert text in config.read_text()
        elif language == "text":
            for line in text.splitlines():
                assert _without_decimals(line) in _without_decimals(output), (line, output[-3000:])


def _without_decimals(text):
    return " ".join(re.sub(r"\d+\.\d+", "#", text).split())


def run_notebook(folder):
    """Return the notebook with the outputs that it gives in ``folder``, and its variables."""
    import matplotlib.pyplot as plt
    import nbformat
    from nbformat.v4 import new_output

    notebook, variables = nbformat.read(NOTEBOOK, as_version=4), {}
    nbformat.validate(notebook)
    plt.close("all")
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(cell.source, variables)
        cell.outputs = [new_output("stream", text=printed.getvalue())] if printed.tell() else []
        if plt.get_fignums():
            plt.savefig(picture := io.BytesIO(), format="png")
            plt.close()
            data = {"image/png": base64.b64encode(picture.getvalue()).decode()}
            cell.outputs.append(new_output("display_data", data))
    return notebook, variables
