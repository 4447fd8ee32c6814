"""A finished run, loaded for drawing."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gmgn_plugin.evaluation.metrics import predict, predictor
from gmgn_plugin.models.system.model import GreenSystem
from gmgn_plugin.models.system.parameters import in_words
from gmgn_plugin.operators.frozen import FrozenOperator
from gmgn_plugin.runs import folder
from gmgn_plugin.runs.config_file import groups_of
from gmgn_plugin.runs.model_file import load_model
from gmgn_plugin.runs.upgrades import read_config
from gmgn_problems.errors import InputError
from gmgn_problems.loading import as_dataset
from gmgn_problems.store import axis_names

MODEL_NAMES = {"gmgn": "GreenMGNet", "gl": "GL", "gl_aug": "GL-aug"}


class Run:
    def __init__(self, path: str | Path, operator: FrozenOperator | None = None) -> None:
        """`operator` is the run's model frozen, if the caller has it already."""
        path = Path(path)
        self.metrics = folder.read_json(path / folder.METRICS)
        self.losses = folder.read_json(path / folder.HISTORY)["loss"]
        self.model, self.data = load_model(path), as_dataset(path / folder.EXAMPLES)
        groups = groups_of(read_config(path / folder.CONFIG))
        self.name = path.resolve().name
        self.method = f"{MODEL_NAMES[groups['model']]}, {groups['recipe']} recipe"
        self.geometry, self._operator = self.model.geometry, operator
        self.system = self.model if isinstance(self.model, GreenSystem) else None
        # What holds G, if that was learned.
        self.core = self.model.core if isinstance(self.model, GreenSystem) else self.model

    @cached_property
    def at_mu(self) -> dict[str, Any]:
        """For a family, the member that is drawn: the one whose exact G is known, or the middle."""
        if not (self.system and self.system.basis.parameters):
            return {}
        known = self.data.kernel.mu if self.data.kernel else ()
        return {"mu": np.array(known) if known else self.system.basis.bounds.mean(1)}

    @property
    def member(self) -> str:
        """To follow a title."""
        return f", mu = {in_words(self.at_mu['mu'])}" if self.at_mu else ""

    @cached_property
    def operator(self) -> FrozenOperator:
        return self._operator.cpu() if self._operator else self.model.freeze(**self.at_mu)

    def test_predictions(self) -> np.ndarray:
        f, conditions = self.data.test.f, self.data.test_conditions
        if self.at_mu:
            return predictor(self.model, self.geometry)(f, conditions)
        return predict(self.operator, f, *[conditions.g] * (self.system is not None))

    def units(self, key: str) -> str:
        return str(self.data.labels.get(key, {}).get("units", ""))

    def label(self, key: str, name: str | None = None) -> str:
        """The user's name and units for "f", "u" or an axis, "x1" to "x3"."""
        name = name or self.data.labels.get(key, {}).get("long_name", key)
        return f"{name} [{self.units(key)}]" if self.units(key) else str(name)

    def axis_label(self, axis: int, source: bool = False) -> str:
        key = f"x{axis + 1}"
        name = self.data.labels.get(key, {}).get("long_name")
        if name:
            return self.label(key, f"source {name}" if source else name)
        return self.label(key, axis_names("y" if source else "x", self.geometry.dim)[axis])

    @property
    def kernel_label(self) -> str:
        below = [self.units(key) for key in ("f", "x1", "x2", "x3") if self.units(key)]
        return (
            f"G [{self.units('u') or 1} / ({' · '.join(below)})]" if below else self.label("u", "G")
        )


Runs = str | Path | Run | Sequence[str | Path | Run]


def load_runs(runs: Runs) -> list[Run]:
    given = [runs] if isinstance(runs, str | Path | Run) else list(runs)
    if not given:
        raise InputError("There are no runs to draw. Give at least one run folder.")
    return [run if isinstance(run, Run) else Run(run) for run in given]
