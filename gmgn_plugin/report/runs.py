"""A finished run, loaded for drawing."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

from gmgn_plugin.operators.frozen import FrozenOperator
from gmgn_plugin.training import run_folder
from gmgn_plugin.training.config import groups_of, read_config
from gmgn_plugin.training.model_file import load_model
from gmgn_problems.errors import InputError
from gmgn_problems.loading import as_dataset

MODEL_NAMES = {"gmgn": "GreenMGNet", "gl": "GL", "gl_aug": "GL-aug"}


class Run:
    def __init__(self, path: str | Path) -> None:
        path = Path(path)
        self.metrics = run_folder.read_json(path / run_folder.METRICS)
        self.losses = run_folder.read_json(path / run_folder.HISTORY)["loss"]
        self.model, self.data = load_model(path), as_dataset(path / run_folder.EXAMPLES)
        groups = groups_of(read_config(path / run_folder.CONFIG))
        self.name = path.resolve().name
        self.method = f"{MODEL_NAMES[groups['model']]}, {groups['recipe']} recipe"
        self.geometry = self.model._geometry

    @cached_property
    def operator(self) -> FrozenOperator:
        return self.model.freeze()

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
        return self.label(key, "xy"[source] + str(axis + 1) * (self.geometry.dim > 1))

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
