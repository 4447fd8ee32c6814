"""What else varies by sample: the boundary data g, and the parameters mu.

Both names are also common for other things, such as gravity or a field of viscosities. Those are
left unused. Whatever else has the name must fit the samples.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from gmgn_problems.boundary_data import SAME_POINT, shape_of_g
from gmgn_problems.dataset import Conditions
from gmgn_problems.errors import InputError, left_out, log
from gmgn_problems.readers import names, roles, units
from gmgn_problems.readers.fields import Fields
from gmgn_problems.readers.options import ReadOptions
from gmgn_problems.readers.variables import Variable, Variables
from gmgn_problems.spaces import Space
from gmgn_problems.spaces.base import Domain

MOST_PARAMETERS = 8
MOST_CHANNELS = 9  # of g, as a tensor in 3D has


@dataclass(frozen=True)
class Given:
    """The variables of each name, the training split's first."""

    g: list[Variable]
    mu: list[Variable]
    boundary_points: Variable | None

    @classmethod
    def among(cls, variables: Variables, options: ReadOptions) -> tuple["Given", Variables]:
        """And the other variables."""
        found = {key: names.condition_of(key) for key in variables if key not in options.fields}
        keys = {
            name: [k for split in ("train", "", "test") for k in found if found[k] == (name, split)]
            for name in ("g", "mu")
        }
        at = next((key for key in variables if names.bare(key) == names.BOUNDARY_POINTS), None)
        if not keys["g"]:
            at = None
        taken = {*keys["g"], *keys["mu"], at}
        g, mu = ([variables[key] for key in keys[name]] for name in ("g", "mu"))
        rest = {key: variable for key, variable in variables.items() if key not in taken}
        return cls(g, mu, variables[at] if at else None), rest

    def of_last_split(self) -> "Given":
        return replace(self, g=self.g[-1:], mu=self.mu[-1:])

    def points(self, space: Space, wanted: Sequence[str]) -> np.ndarray | None:
        """Where g is, in the `wanted` units: (count, dim). On a line, by default the two ends."""
        if self.boundary_points is None:
            return space.bounds.T if space.dim == 1 else None
        points = self.boundary_points.load_real()
        points = points.reshape(-1, 1) if space.dim == 1 else np.atleast_2d(points)
        if points.shape[1] not in (space.dim, 3):
            points = points.T
        if (space.dim, *points.shape[1:]) == (2, 3) and not np.ptp(points[:, 2]):
            points = points[:, :2]
        if points.shape[1:] != (space.dim,) or not np.isfinite(points).all():
            raise InputError(
                f"boundary_points is shaped {self.boundary_points.shape}. Give finite positions, "
                f"shaped (count, {space.dim})."
            )
        return units.points_in(points, [self.boundary_points], wanted)

    def conditions(
        self, counts: list[int], space: Space, points: np.ndarray | None, samples_last: bool
    ) -> Conditions:
        """`counts` are the samples of each of the file's splits, and `points` where g is."""
        g = mu = None
        if self.g and self._g_is_meant(counts, points):
            assert points is not None
            g = _joined(self.g, counts, partial(_g_rows, len(points), samples_last))
        if self.mu and not _is_a_field(self.mu[0], counts, space):
            mu = _joined(self.mu, counts, partial(_mu_rows, samples_last))
        for variables, values in (self.g, g), (self.mu, mu):
            if variables and values is None:
                left_out("'%s' %s.", variables[0].name, variables[0].shape)
        return Conditions(g, mu)

    def _g_is_meant(self, counts: list[int], points: np.ndarray | None) -> bool:
        shape = [size for size in self.g[0].shape if size > 1]
        if self.boundary_points is not None or (points is not None and len(points) in shape):
            return bool(shape) or self.boundary_points is not None
        by_sample = {counts[0], sum(counts)}.intersection(shape)
        if by_sample and len(set(shape)) == len(shape) <= 2:
            raise InputError(
                f"g is shaped {self.g[0].shape}, like boundary data, but nothing says where it "
                "acts. Add boundary_points, shaped (count, dim); on a line, g may instead be the "
                "two end values, (samples, 2). If it is something else, rename it."
            )
        return False


def with_no_source(variables: Variables, options: ReadOptions) -> Variables:
    """With an f of zero beside each u, if there is no f."""
    splits = ("train", "test", "")
    if options.f_name or any(roles.find(variables, "f", None, split) for split in splits[:2]):
        return variables
    if any(names.role_of(key) == "f" for key in variables):
        return variables
    zeros = {}
    for split in splits[2:] if options.u_name else splits:
        if u := roles.find(variables, "u", options.u_name, split):
            name = f"{split}/f".lstrip("/")
            zeros[name] = replace(u, name=name, fetch=partial(np.zeros, u.shape), label={})
        if split == "test" and zeros:
            break
    log.info("There is no f, so the boundary data alone drive u.")
    return variables | zeros


def on_the_walls(fields: Fields, given: Given) -> tuple[np.ndarray, np.ndarray]:
    """u there, as g; and those points."""
    if given.g:
        raise InputError(
            f"There is '{given.g[0].name}' already. Leave out --g-from-u, or rename it."
        )
    outputs = fields.geometry.outputs
    walls = (outputs if isinstance(outputs, Domain) else fields.geometry.sources).wall_points()
    distance, nearest = KDTree(outputs.points).query(walls)
    g = fields.u.reshape(*fields.u.shape[:2], -1)[..., nearest]
    if not len(walls) or distance.max() > SAME_POINT * np.ptp(outputs.bounds) or np.isnan(g).any():
        raise InputError(
            "--g-from-u needs walls, and u at every point of them. Give g and boundary_points."
        )
    return g.reshape(len(g), *shape_of_g(*g.shape[1:])), walls


def _is_a_field(mu: Variable, counts: list[int], space: Space) -> bool:
    sizes = sorted(size for size in mu.shape if size > 1)
    if sizes in ([counts[0]], [sum(counts)]):
        return False
    if sizes in (sorted(space.shape), [space.size]):
        return True
    if math.prod(sizes) != sum(counts) * space.size or space.size <= MOST_PARAMETERS:
        return False
    # A long table repeats each sample's value at every point.
    return mu.load().size != _without_repeats(mu.load(), sum(counts)).size * space.size


def _without_repeats(values: np.ndarray, samples: int) -> np.ndarray:
    for axis in np.flatnonzero(np.array(values.shape) == samples):
        rows = np.moveaxis(values, axis, 0).reshape(samples, -1)
        if rows.shape[1] > MOST_PARAMETERS and (rows == rows[:, :1]).all():
            return rows[:, 0]
    return values


def _joined(
    variables: list[Variable], counts: list[int], rows: Callable[[Variable, int], np.ndarray]
) -> np.ndarray:
    if len(variables) != len(counts):
        counts = [sum(counts)]
    if len(variables) != len(counts):
        raise InputError(f"'{variables[0].name}' and '{variables[1].name}' clash. Keep one.")
    parts = [rows(variable, count) for variable, count in zip(variables, counts, strict=True)]
    if len({part.shape[1:] for part in parts}) > 1:
        raise InputError(f"'{variables[0].name}' and '{variables[1].name}' differ in width.")
    return np.concatenate(parts)


def _g_rows(count: int, samples_last: bool, variable: Variable, samples: int) -> np.ndarray:
    """(samples, count) or (samples, channels, count). One row stands for all the samples."""
    values = variable.load()
    if values.size == count:
        return np.tile(values.ravel(), (samples, 1))
    channels = values.size // (samples * count)
    wanted = (samples, *shape_of_g(channels, count))
    sizes = [size for size in wanted if size > 1]
    for rows in _with_samples_first(values, variable, samples_last):
        channels_last = rows.swapaxes(-1, -2) if channels > 1 and rows.ndim > 1 else rows
        for arranged in rows, channels_last:
            if list(arranged.shape) == sizes and channels <= MOST_CHANNELS:
                return arranged.reshape(wanted)
    raise InputError(
        f"'{variable.name}' is shaped {variable.shape}, but there are {samples} samples and "
        f"{count} boundary points. Give it as ({samples}, {count}) or ({samples}, channels, "
        f"{count}); if it is something else, rename it."
    )


def _mu_rows(samples_last: bool, variable: Variable, samples: int) -> np.ndarray:
    """(samples, parameters). One value stands for all the samples."""
    values = _without_repeats(variable.load(), samples)
    if values.size == 1 or (samples == 1 and 0 < values.size <= MOST_PARAMETERS):
        return np.tile(values.ravel(), (samples, 1))
    for rows in _with_samples_first(values, variable, samples_last):
        table = rows[:, None] if rows.ndim == 1 else rows
        if table.ndim == 2 and len(table) == samples and table.shape[1] <= MOST_PARAMETERS:
            return table
    raise InputError(
        f"'{variable.name}' is shaped {variable.shape}, but there are {samples} samples. Give it "
        f"as ({samples},) or ({samples}, parameters); if it is something else, rename it."
    )


def _with_samples_first(
    values: np.ndarray, variable: Variable, samples_last: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Squeezed, both ways round, the likelier first."""
    values = values.squeeze()
    is_sample = [dim.lower() in names.SAMPLE_DIMS for dim in variable.dims]
    is_turned = is_sample[-1] if any(is_sample) else samples_last
    return (values.T, values) if is_turned else (values, values.T)
