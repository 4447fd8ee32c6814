"""What each part of the default recipe gives: short runs with one change each."""

from dataclasses import replace
from typing import NamedTuple
from unittest.mock import patch

from benchmarks.experiments.records import Record
from gmgn_plugin import train
from gmgn_plugin.training.recipes import RECIPES

STEPS = 900  # too few for trials, so every run has the kernel that its settings name
# By problem: the trained kernel that suits it.
KERNELS = {"schrodinger1d": "decaying", "darcy2d": "singular", "helmholtz2d": "singular"}


class Change(NamedTuple):
    title: str
    settings: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()  # stages, by their class


CHANGES = {
    "none": Change("None"),
    "no_shape": Change(
        "AugNN for the known shape",
        ("model.network.kernel=augnn", "model.quadrature=computed", "model.self_term=false"),
    ),
    "trapezoid": Change(
        "Trapezoid rule for computed quadrature",
        ("model.quadrature=trapezoid", "model.self_term=true"),
    ),
    "no_reciprocity": Change("No reciprocity", ("model.network.symmetric=false",)),
    "adam": Change("Adam for SOAP", ("training.optimizer=adam",)),
    "no_mixing": Change("No mixing of samples", ("training.mixing=false",)),
    "no_start": Change("No start from the known shape", left_out=("Start",)),
    "no_solve": Change("No final solve", left_out=("Solve", "SolveRest")),
    "no_refining": Change("No refining of MLMI", left_out=("Refine",)),
}
# The kernel `decaying` has no multiple to start from, and asks about reciprocity only after a
# trial. Complex fields are not tested for it.
UNCHANGED = {
    ("schrodinger1d", "no_reciprocity"),
    ("schrodinger1d", "no_start"),
    ("helmholtz2d", "no_reciprocity"),
}


def run(problem: str, name: str) -> Record:
    change, recipe = CHANGES[name], RECIPES["solved"]
    stages = [stage for stage in recipe.stages if type(stage).__name__ not in change.left_out]
    settings = [f"training.steps={STEPS}", f"model.network.kernel={KERNELS[problem]}"]
    with patch.dict(RECIPES, solved=replace(recipe, stages=stages)):
        history = train(problem, overrides=[*settings, *change.settings], progress=False)[1]
    return {key: history[key] for key in ("solution_error", "kernel_error", "train_seconds")}
