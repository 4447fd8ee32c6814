"""What each part of the default recipe gives: short runs with one change each."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, NamedTuple
from unittest.mock import patch

from benchmarks.experiments.records import Record
from gmgn_plugin import train
from gmgn_plugin.fitting.solves.rest import Rest

STEPS = 900  # too few for trials, so every run has the kernel that its settings name
# By problem: the trained kernel that suits it.
KERNELS = {"schrodinger1d": "decaying", "darcy2d": "singular", "helmholtz2d": "singular"}


class Change(NamedTuple):
    title: str
    settings: tuple[str, ...] = ()
    replaced: tuple[tuple[str, Callable[..., Any]], ...] = ()  # by their paths in gmgn_plugin


def _the_same_sum(model: Any, *_: object, **__: object) -> tuple[int, int]:
    return model.levels, model.correction_range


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
    "no_start": Change(
        "No start from the known shape",
        replaced=(("kernels.singular.Singular.starting_parts", lambda _: []),),
    ),
    "no_solve": Change(
        "No final solve",
        replaced=(
            ("fitting.conclude.solve_on_a_line", lambda *_: None),
            ("fitting.conclude.solve_rest", lambda *_: Rest()),
        ),
    ),
    "no_refining": Change(
        "No refining of MLMI",
        replaced=(
            ("fitting.conclude.refine_sum", _the_same_sum),
            ("fitting.refine.refine_sum", _the_same_sum),
            ("fitting.watched_descent.refine_sum", _the_same_sum),
        ),
    ),
}
# The kernel `decaying` has no multiple to start from, and asks about reciprocity only after a
# trial. Complex fields are not tested for it.
UNCHANGED = {
    ("schrodinger1d", "no_reciprocity"),
    ("schrodinger1d", "no_start"),
    ("helmholtz2d", "no_reciprocity"),
}


def run(problem: str, name: str) -> Record:
    change = CHANGES[name]
    settings = [f"training.steps={STEPS}", f"model.network.kernel={KERNELS[problem]}"]
    with ExitStack() as stack:
        for path, function in change.replaced:
            stack.enter_context(patch(f"gmgn_plugin.{path}", function))
        history = train(problem, overrides=[*settings, *change.settings], progress=False)[1]
    return {key: history[key] for key in ("solution_error", "kernel_error", "train_seconds")}
