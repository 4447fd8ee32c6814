"""A finished run, loaded for drawing."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gmgn_plugin.compat.upgrades import read_config
from gmgn_plugin.config.file import groups_of
from gmgn_plugin.models.terms.parameters import in_words
from gmgn_plugin.operators.frozen import FrozenOperator
from gmgn_plugin.runs import folder
from gmgn_plugin.runs.model_file import load_model
from gmgn_plugin.uncertainty.metrics import predictor
from gmgn_problems.errors import InputError
from gmgn_problems.loading import as_dataset
from gmgn_problems.store import axis_names

MODEL_NAMES = {"gmgn": "GreenMGNet", "gl": "GL", "gl_aug": "GL-aug"}


class Run:
    def __init__(self, path: str | Path, summed: FrozenOperator | None = None) -> None:
        """`summed` is the model's integral frozen, if the caller has it already."""
        path = Path(path)
        self.metrics = folder.read_json(path / folder.METRICS)
        history = folder.read_json(path / folder.HISTORY)
        self.equation = history.get("equation")
        self.curves = history.get("curves")
        self.model = load_model(path)
        self.data = as_dataset(path / folder.EXAMPLES)
        groups = groups_of(read_config(path / folder.CONFIG))
        needs = (
            (
                folder.METRICS,
                self.metrics,
                ("chosen", "solution_error", "warnings", "train_seconds"),
            ),
            (folder.HISTORY, history, ("loss",)),
            (folder.CONFIG, groups, ("model", "recipe")),
        )
        for name, content, keys in needs:
            for key in sorted(set(keys) - content.keys()):
                raise InputError(f"{path / name} lacks '{key}'. Restore it, or train again.")
        self.losses = history["loss"]
        self.name = path.resolve().name
        self.method = f"{MODEL_NAMES[groups['model']]}, {groups['recipe']} recipe"
        self.geometry = self.model.geometry
        self._given = summed

    @cached_property
    def at_mu(self) -> dict[str, Any]:
        """For a family, the member that is drawn: the one whose exact G is known, or the middle."""
        if not self.model.basis.parameters:
            return {}
        known = self.data.kernel.mu if self.data.kernel else ()
        return {"mu": np.array(known) if known else self.model.basis.bounds.mean(1)}

    @property
    def member(self) -> str:
        """To follow a title."""
        if not self.at_mu:
            return ""
        return f", mu = {in_words(self.at_mu['mu'])}"

    @cached_property
    def _summed(self) -> FrozenOperator:
        if self._given:
            return self._given.cpu()
        return self.model.freeze_on(self.geometry, self.model.integrand)

    @cached_property
    def operator(self) -> FrozenOperator:
        """Its linear part, at least."""
        if not (self.model.low_rank or self._summed.corrects_walls):
            return self._summed
        return self.model.freeze(**self.at_mu)

    def test_predictions(self) -> np.ndarray:
        respond = predictor(self.model, self.geometry, self._summed)
        return respond(self.data.test.f, self.data.test_conditions)

    def units(self, key: str) -> str:
        return str(self.data.labels.get(key, {}).get("units", ""))

    def label(self, key: str, name: str | None = None) -> str:
        """The user's name and units for "f", "u" or an axis, "x1" to "x3"."""
        name = name or self.data.labels.get(key, {}).get("long_name", key)
        if not self.units(key):
            return str(name)
        return f"{name} [{self.units(key)}]"

    def axis_label(self, axis: int, source: bool = False) -> str:
        key = f"x{axis + 1}"
        name = self.data.labels.get(key, {}).get("long_name")
        if name:
            return self.label(key, f"source {name}" if source else name)
        return self.label(key, axis_names("y" if source else "x", self.geometry.dim)[axis])

    @property
    def kernel_label(self) -> str:
        keys = ["f"] if self.model.loads == "points" else ["f", "x1", "x2", "x3"]
        below = [self.units(key) for key in keys if self.units(key)]
        if not below:
            return self.label("u", "G")
        return f"G [{self.units('u') or 1} / ({' · '.join(below)})]"


Runs = str | Path | Run | Sequence[str | Path | Run]


def load_runs(runs: Runs) -> list[Run]:
    given = [runs] if isinstance(runs, str | Path | Run) else list(runs)
    if not given:
        raise InputError("There are no runs to draw. Give at least one run folder.")
    return [run if isinstance(run, Run) else Run(run) for run in given]
