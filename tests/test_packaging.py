import json
import os
import shutil
import subprocess
import sys
import tomllib

import pytest

SCRIPT = """
import os, sys, physicsnemo.core, gmgn_plugin
assert physicsnemo.core.ModelRegistry().factory("GreenMGNet") is gmgn_plugin.GreenMGNet
from gmgn_plugin.cli import main
assert main(["train", "poisson1d", "--out", "run", "training.steps=5"]) == 0
ours = [module for name, module in sys.modules.items() if name.startswith("gmgn_")]
assert all(module.__file__.startswith(os.environ["PYTHONPATH"]) for module in ours)
"""


def test_asvs_environment_has_every_dependency(request):
    """asv installs each commit without its dependencies, so as to install torch only once."""
    root = request.config.rootpath
    declared = tomllib.loads((root / "pyproject.toml").read_text())["project"]["dependencies"]
    installed = json.loads((root / "asv.conf.json").read_text())["matrix"]["req"]
    assert {requirement.split(">=")[0] for requirement in declared} <= set(installed)


@pytest.mark.slow
def test_the_wheel_works_away_from_the_checkout(tmp_path, request):
    source, site = tmp_path / "source", tmp_path / "site"
    project = request.config.rootpath
    anywhere = shutil.ignore_patterns(".*", "*.egg-info", "__pycache__")

    def litter(folder, names):
        at_the_top = {"runs", "outputs", "build", "dist"} if folder == str(project) else set()
        return anywhere(folder, names) | at_the_top

    shutil.copytree(project, source, ignore=litter)
    subprocess.run(
        [sys.executable, "-m", "build", "--no-isolation", source], check=True, capture_output=True
    )
    (wheel,) = source.glob("dist/*.whl")
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", site, wheel],
        check=True,
    )
    for package, folder in ("gmgn_plugin", source), ("gmgn_problems", source / "problems"):
        shipped, written = (
            {p.relative_to(root) for p in (root / package).rglob("*.*") if p.suffix != ".pyc"}
            for root in (site, folder)
        )
        assert shipped == written
    environment = os.environ | {"PYTHONPATH": str(site)}
    subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, env=environment, check=True)
    assert (tmp_path / "run/report.html").exists() and (site / "bin/gmgn").exists()
