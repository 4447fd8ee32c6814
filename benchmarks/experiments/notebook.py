"""The tutorial as a notebook. `publish` writes it, so that the two cannot drift apart."""

import re

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from benchmarks.experiments.records import ROOT

FILE = ROOT / "docs/tutorial.ipynb"
KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}
# The notebook draws and prints its own results, and needs no terminal.
LEFT_OUT = r"!\[.*?\)\n\n|<!--.*?<!-- end -->\n\n| Keep one Python.*?\.ipynb\)\."


def of_the_tutorial() -> str:
    page = re.sub(LEFT_OUT, "", FILE.with_suffix(".md").read_text("utf-8"), flags=re.DOTALL)
    cells = []
    for part in map(str.strip, re.split(r"(```\w+\n.*?```)", page, flags=re.DOTALL)):
        body = part.partition("\n")[2].removesuffix("\n```")
        if part.startswith("```bash"):
            cells.append(new_code_cell(f"!{body}"))
        elif part.startswith("```"):
            cells.append(new_code_cell(body))
        elif part:
            cells.append(new_markdown_cell(part))
    for number, cell in enumerate(cells):
        cell.id = f"cell-{number}"
    return nbformat.writes(new_notebook(cells=cells, metadata={"kernelspec": KERNEL})) + "\n"
