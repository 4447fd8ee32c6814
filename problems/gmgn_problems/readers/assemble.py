"""From a user's variables to a `Dataset`."""

import numpy as np

from gmgn_problems.dataset import FEW_READINGS, Conditions, Dataset, Pairs
from gmgn_problems.errors import InputError, log, require_integer
from gmgn_problems.readers import conditions, matrix, meshes, on_a_grid, on_a_mesh, roles
from gmgn_problems.readers.fields import Fields
from gmgn_problems.readers.options import ReadOptions
from gmgn_problems.readers.variables import Variable, Variables

LABELS = ("long_name", "units", "dimension")


def assemble(variables: Variables, options: ReadOptions) -> Dataset:
    if measured := matrix.find_matrix(variables, options):
        fields = matrix.read_matrix(variables, measured, options)
        count = _training_count(len(fields.f), options.test or 0)
        return _dataset(fields, count, {"u": measured}, options.loads or "points")

    named = {key: v for key, v in variables.items() if key in (options.f_name, options.u_name)}
    given, others = conditions.Given.among({k: v for k, v in variables.items() if k not in named})
    variables = others | named
    if given.g:
        variables = conditions.with_no_source(variables, options)
    splits = roles.find_pairs(variables, options)
    if mesh := meshes.find_mesh(variables, splits[0][0], options):
        fields = on_a_mesh.read_pairs(variables, splits, mesh, options)
    else:
        fields = on_a_grid.read_pairs(variables, splits, options)

    space = fields.geometry.sources
    points = given.points(space)
    every = given.conditions(fields.counts, space, points, fields.samples_last)
    count = fields.counts[0]
    if options.test is not None:
        count = _training_count(len(fields.f), options.test)
    elif len(splits) == 1:
        count = _training_count(len(fields.f), _usual_test_count(fields.u, options))
    by_role = dict(zip("fu", splits[0], strict=True))
    return _dataset(fields, count, by_role, options.loads, every, points)


def _dataset(
    fields: Fields,
    count: int,
    by_role: dict[str, Variable],
    loads: str | None,
    every: Conditions = Conditions(),  # noqa: B008
    boundary_points: np.ndarray | None = None,
) -> Dataset:
    """The first `count` samples train."""
    labels = {role: {"long_name": v.name} | v.label for role, v in by_role.items()}
    labels |= {f"x{k + 1}": label for k, label in enumerate(fields.axis_labels) if label}
    return Dataset(
        train=Pairs(fields.f[:count], fields.u[:count]),
        test=Pairs(fields.f[count:], fields.u[count:]),
        geometry=fields.geometry,
        labels={
            key: {k: v for k, v in label.items() if v and k in LABELS}
            for key, label in labels.items()
        },
        file_orders=dict(fields.file_orders),
        train_conditions=every.of(slice(count)),
        test_conditions=every.of(slice(count, None)),
        boundary_points=None if every.g is None else boundary_points,
        loads=loads,
    )


def _usual_test_count(u: np.ndarray, options: ReadOptions) -> int:
    """Without --loads, a file keeps the split that programs written for it rely on."""
    is_scarce = np.isfinite(u).sum() < FEW_READINGS
    if is_scarce and options.loads:
        log.info("The readings are few, so every sample trains. --test N keeps some apart.")
        return 0
    test = round(len(u) / 5)
    remedy = " With --test 0, every sample trains." * bool(is_scarce)
    log.info(
        "The data have no split, so the last 20%% (%d samples) are for testing.%s", test, remedy
    )
    return test


def _training_count(samples: int, test: int) -> int:
    require_integer("--test", test, 0)
    if test >= samples:
        raise InputError(f"--test {test} leaves none of the {samples} samples to train. Lower it.")
    return samples - test
