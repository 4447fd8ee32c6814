"""From a user's variables to a `Dataset`."""

from gmgn_problems.dataset import Dataset, Pairs
from gmgn_problems.errors import InputError, log, require_integer
from gmgn_problems.readers import conditions, meshes, on_a_grid, on_a_mesh, roles
from gmgn_problems.readers.options import ReadOptions
from gmgn_problems.readers.variables import Variables

LABELS = ("long_name", "units", "dimension")


def assemble(variables: Variables, options: ReadOptions) -> Dataset:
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
    if len(splits) == 1 or options.test is not None:
        count = _training_count(len(fields.f), options.test)
    labels = {r: {"long_name": v.name} | v.label for r, v in zip("fu", splits[0], strict=True)}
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
        boundary_points=None if every.g is None else points,
    )


def _training_count(samples: int, test: int | None) -> int:
    if test is None:
        test = round(samples / 5)
        log.info("The data have no split, so the last 20%% (%d samples) are for testing.", test)
    require_integer("--test", test, 0)
    if test >= samples:
        raise InputError(f"--test {test} leaves none of the {samples} samples to train. Lower it.")
    return samples - test
