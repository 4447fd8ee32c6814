"""The pictures of docs/gallery.md and of the tutorial, and the figures beside them.

python -m benchmarks.experiments.gallery [PATTERN ...]

Entries whose training is long take the default run's model from benchmarks/models/.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import chdir
from functools import partial
from importlib import import_module
from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.experiments.records import MODELS, ROOT, Record, run_matching
from gmgn_plugin import load_model, train
from gmgn_plugin.cli import main
from gmgn_problems import generate, save_dataset

PICTURES = ROOT / "docs/pictures"
# By script: the problem whose run it takes.
PROBLEMS = {
    "moved_load": None,
    "tapped_membrane": None,
    "heated_rod": None,
    "hammer_test": None,
    "mesh": "plate2d",
    "boundary_data": "notch2d",
    "waves": "helmholtz2d",
    "find_parameter": "airy_family",
    "precondition": "darcy2d",
    "recover_source": "poisson1d",
}


def script(name: str) -> Record:
    runs = []
    if problem := PROBLEMS[name]:
        stored = MODELS / f"{problem}.mdlus"
        if not stored.exists():
            train(problem, out="run")
        runs.append(str(stored) if stored.exists() else "run")
    figure, results = import_module(f"examples.{name}").draw(*runs)
    figure.savefig(PICTURES / f"{name}.png", dpi=80)
    return {"results": results}


def recipe() -> Record:
    save_dataset(generate("poisson1d"), "poisson1d.zarr")
    printed = subprocess.check_output(
        [sys.executable, ROOT / "examples/recipe/train.py"], text=True
    )
    kernel = load_model("outputs/recipe/gmgn").kernel_to_xarray().squeeze()
    figure = Figure(figsize=(4.8, 3.6), layout="constrained")
    kernel.plot(ax=figure.subplots())
    figure.savefig(PICTURES / "recipe.png", dpi=80)
    return {"results": {"ε_u": float(printed.split()[-1])}}


def follow_tutorial() -> dict[str, object]:
    """Runs its commands and its code in the working folder, and gives the code's variables."""
    variables: dict[str, object] = {}
    page = (ROOT / "docs/tutorial.md").read_text("utf-8")
    for language, code in re.findall(r"```(bash|python)\n(.*?)```", page, re.DOTALL):
        if language == "python":
            exec(code, variables)
        for command in re.findall(r"^gmgn (.*)", code, re.MULTILINE):
            if main(command.split()):
                raise RuntimeError(f"gmgn {command} failed")
    return variables


def tutorial() -> Record:
    variables = follow_tutorial()
    for picture in Path().glob("*.png"):
        shutil.copy(picture, PICTURES / f"tutorial_{picture.name}")
    names = {"kernel_error": "ε_G", "estimate": "its estimate", "error": "error of the prediction"}
    return {"results": {title: variables[name] for name, title in names.items()}}


def _in_an_empty_folder(job: Callable[[], Record]) -> Record:
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        return job()


if __name__ == "__main__":
    entries: dict[str, Callable[[], Record]] = {name: partial(script, name) for name in PROBLEMS}
    entries |= {"recipe": recipe, "tutorial": tutorial}
    run_matching("gallery", {name: partial(_in_an_empty_folder, j) for name, j in entries.items()})
