"""Rewrite the docs' tables and figures from the stored results, and the tutorial's notebook.

python -m benchmarks.experiments.publish

A table goes between the comments <!-- NAME --> and <!-- end --> of a page. A further word after
NAME is the table's argument.
"""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks.experiments import (
    against_release,
    calibration_page,
    error_bar,
    figures,
    leaderboards,
    measured,
    memory,
    notebook,
    race,
    reading,
    rivals,
    scaling,
    speed_tables,
    tables,
)

ROOT = Path(__file__).parents[2]
PAGES = (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
TABLES: dict[str, Callable[..., tables.Rows]] = {
    "default recipe": tables.default_recipe,
    "kept apart": tables.kept_apart,
    "published": tables.beside_published,
    "leaderboards": leaderboards.table,
    "local equation": rivals.equation_table,
    "globe": rivals.globe_table,
    "systems": tables.systems,
    "calibration": calibration_page.summary,
    "measured": measured.table,
    "memory": memory.table,
    "reading": reading.table,
    "error bar": error_bar.summary,
    "error bar by run": error_bar.every_run,
    "commands": against_release.commands_table,
    "freezing": against_release.freezing_table,
    "scaling": scaling.table,
    "race": race.table,
    "launches": speed_tables.launches,
    "trained": speed_tables.trained,
    "tree": speed_tables.tree,
    "peers": speed_tables.peers,
    "public files": tables.public_files,
    "baselines": tables.baselines,
    "gallery": tables.gallery,
    "design": tables.design,
    "singularities": tables.singularities,
    "own loop": tables.own_loop,
    "sources": calibration_page.kinds_of_source,
    "trained growth": speed_tables.trained_growth,
    "ablation": tables.ablation,
    "choices on a line": tables.choices_on_a_line,
    "paper": tables.paper,
    "costs": speed_tables.costs,
    "faster": partial(speed_tables.ratios, faster=True),
    "costlier": partial(speed_tables.ratios, faster=False),
    "growth": speed_tables.growth,
}


def with_tables(page: str) -> str:
    def table(match: re.Match[str]) -> str:
        name, *arguments = [match[1]] if match[1] in TABLES else match[1].split()
        header, *rows = TABLES[name](*arguments)
        lines = (f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))
        return "\n".join([f"<!-- {match[1]} -->", "", *lines, "", "<!-- end -->"])

    return re.sub(r"<!-- ([\w ]+) -->.*?<!-- end -->", table, page, flags=re.DOTALL)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(with_tables(page.read_text("utf-8")), "utf-8")
    notebook.FILE.write_text(notebook.of_the_tutorial(), "utf-8")
    leaderboards.error_against_samples().savefig(
        ROOT / "docs/pictures/error_against_samples.png", dpi=90
    )
    figures.error_against_time().savefig(ROOT / "docs/pictures/error_against_time.png", dpi=90)
    figures.error_against_share().savefig(ROOT / "docs/pictures/error_against_p.png", dpi=80)
    calibration_page.estimate_against_truth().savefig(
        ROOT / "docs/pictures/calibration.png", dpi=90
    )
