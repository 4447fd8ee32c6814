"""A dataset that is shuffled, relabelled and rescaled comes back the same, or is refused."""

from collections import Counter
from dataclasses import dataclass

import h5py
import meshio
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from gmgn_problems import InputError
from gmgn_problems.loading import as_dataset
from tests.problems import writers
from tests.truth import box_mesh

SPELLINGS = ["run {}", "Case_{:03}", "{}", "{role}{}", "{role} run{}"]
METRES = {"m": 1, "cm": 100, "mm": 1000}
NODES, CELLS = box_mesh(6)


@dataclass
class Side:
    """What one file holds."""

    role: str
    values: np.ndarray  # (sample, point)
    numbers: np.ndarray  # of the samples
    labels: list
    points: np.ndarray  # in `unit`
    order: np.ndarray  # which of the original points each is
    unit: str

    @classmethod
    def of(cls, role, values, points, rng, unit):
        numbers = rng.permutation(len(values))[rng.choice([0, 0, 0, 1]) :]
        order = rng.permutation(len(points)) if rng.random() < 0.7 else np.arange(len(points))
        spelling = rng.choice(SPELLINGS)
        labels = [spelling.format(number, role=role) for number in numbers]
        return cls(
            role,
            values[numbers][:, order],
            numbers,
            labels,
            METRES[unit] * points[order],
            order,
            unit,
        )

    @property
    def coordinates(self):
        return {f"{name} ({self.unit})": x for name, x in zip("xy", self.points.T, strict=False)}


def wide(side):
    return pd.DataFrame(side.coordinates | dict(zip(side.labels, side.values, strict=True))), False


def by_rows(side):
    titles = [f"{x:.12g} {side.unit}" for x in side.points[:, 0]]
    return pd.DataFrame(side.values, side.labels, titles), True


def long(side):
    table = wide(side)[0].melt(list(side.coordinates), var_name="run", value_name=side.role)
    return table.sample(frac=1, random_state=0), False


def in_a_table(layout):
    def write(side, folder, rng):
        name = rng.choice(list(writers.DIALECTS))
        table, has_index = layout(side)
        writers.DIALECTS[name](table, path := folder / f"{side.role}_{name}", has_index)
        return path

    return write


def with_dimensions(side, folder, rng):
    places = {
        k: ("node", x, {"units": side.unit}) for k, x in zip("xy", side.points.T, strict=False)
    }
    fields = {side.role: (("sample", "node"), side.values)}
    dataset = xr.Dataset(fields, places | {"sample": side.labels, "node": side.order})
    name = rng.choice(list(writers.NAMED_AXES))
    writers.NAMED_AXES[name](
        path := folder / f"{side.role}_{name}",
        dataset.transpose(*rng.permutation(["sample", "node"])),
    )
    return path


def in_groups(side, folder, rng):
    with h5py.File(path := folder / f"{side.role}.h5", "w") as file:
        file.update(
            {f"case_{k}/{side.role}": v for k, v in zip(side.numbers, side.values, strict=True)}
        )
        file["x"] = side.points[:, 0]
        file["x"].attrs["units"] = side.unit
    return path


def numbered_arrays(side, folder, rng):
    arrays = {f"{side.role}_{k}": v for k, v in zip(side.numbers, side.values, strict=True)}
    name = rng.choice(list(writers.UNNAMED_AXES))
    writers.UNNAMED_AXES[name](
        path := folder / f"{side.role}_{name}", arrays | {"x": side.points[:, 0].copy()}
    )
    return path


def on_a_mesh(side, folder, rng):
    fields = {f"{side.role}_{k}": v for k, v in zip(side.numbers, side.values, strict=True)}
    cells = rng.permutation(side.order.argsort()[CELLS])
    path = folder / f"{side.role}.{rng.choice(['vtu', 'vtk', 'xdmf', 'exo'])}"
    meshio.Mesh(np.pad(side.points, [(0, 0), (0, 1)]), [("triangle", cells)], fields).write(path)
    return path


LINE = np.linspace(0, 1, 17)[:, None] ** 2
# The writer, its points, and whether the format has units.
FORMATS = {
    "a column for each sample": (in_a_table(wide), NODES, True),
    "a row for each sample": (in_a_table(by_rows), LINE, True),
    "a long table": (in_a_table(long), NODES, True),
    "named dimensions on a line": (with_dimensions, LINE, True),
    "named dimensions on a plane": (with_dimensions, NODES, True),
    "groups": (in_groups, LINE, True),
    "numbered arrays": (numbered_arrays, LINE, False),
    "mesh files": (on_a_mesh, NODES, False),
}


@pytest.mark.parametrize("name", FORMATS)
def test_the_same_dataset_or_a_refusal(name, tmp_path_factory):
    write, points, has_units = FORMATS[name]
    outcomes = Counter()
    for rng in np.random.default_rng(0).spawn(20):
        f, u = rng.standard_normal((2, 12, len(points))).round(8)
        units = rng.choice(list(METRES), 2).tolist() if has_units else ["m", "m"]
        sides = [
            Side.of(k, v, points, rng, unit) for k, v, unit in zip("fu", (f, u), units, strict=True)
        ]
        folder = tmp_path_factory.mktemp("disguised")
        try:
            data = as_dataset(*(write(side, folder, rng) for side in sides), test=0)
        except InputError:
            outcomes["refused"] += 1
            continue
        outcomes["read"] += 1
        assert data.geometry.shares_grid
        found = data.geometry.sources.points / METRES[data.labels.get("x1", {}).get("units", "m")]
        order = np.linalg.norm(points[:, None] - found, axis=2).argmin(1)
        np.testing.assert_allclose(found[order], points, atol=1e-7)
        pairs = np.hstack([part.reshape(len(part), -1)[:, order] for part in data.train])
        kept = np.hstack([f, u])[np.intersect1d(*(side.numbers for side in sides))]
        np.testing.assert_allclose(sorted(pairs.tolist()), sorted(kept.tolist()), atol=1e-7)
    assert outcomes["read"] >= 14, outcomes
