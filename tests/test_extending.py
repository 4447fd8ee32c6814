"""The recipes of docs/architecture.md, followed to the letter on a copy of the source."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs/architecture.md").read_text("utf-8")
RECIPE = re.compile(
    r"## Adding a (\w+)\n.*?Write\s`(\S+)`:\n\n```py\n(.*?)```\n\n"
    r"Then, in\s`(\S+)`,\sadd\s`([^`]+)`\s(above|below)\s`([^`]+)`\..*?```py\n(.*?)```",
    re.DOTALL,
)


@pytest.mark.slow
def test_each_recipe_is_one_file_and_one_line(tmp_path):
    for folder in ("gmgn_plugin", "problems"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    recipes, checks = RECIPE.findall(PAGE), []
    assert " ".join(r[0] for r in recipes) == "problem kernel sum singularity candidate doubt"
    for _, new_file, code, registry, new_line, side, neighbour, check in recipes:
        assert not (tmp_path / new_file).exists() and "assert " in check
        (tmp_path / new_file).write_text(code, "utf-8")
        lines = (tmp_path / registry).read_text("utf-8").splitlines()
        at = max(k for k, line in enumerate(lines) if line.strip() == neighbour)
        lines.insert(at + 1 if side == "below" else at, lines[at].replace(neighbour, new_line))
        (tmp_path / registry).write_text("\n".join(lines), "utf-8")
        checks.append(check)
    paths = os.pathsep.join([str(tmp_path), str(tmp_path / "problems")])
    command = [sys.executable, "-c", "\n".join(checks)]
    subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": paths}, check=True)
