"""From a user's variables to a `Dataset`."""

import json
from dataclasses import replace

import numpy as np

from gmgn_problems.dataset import FEW_READINGS, Conditions, Dataset, Pairs
from gmgn_problems.errors import InputError, log, require_integer
from gmgn_problems.limits import require_field_within
from gmgn_problems.readers import (
    align,
    conditions,
    dimensions,
    matrix,
    meshes,
    on_a_grid,
    on_a_mesh,
    roles,
    splits,
    timelines,
)
from gmgn_problems.readers.fields import Fields, channel_labels, require_within_limits
from gmgn_problems.readers.options import ReadOptions
from gmgn_problems.readers.variables import Variable, Variables

LABELS = ("long_name", "units", "dimension", "channels")


def assemble(variables: Variables, options: ReadOptions) -> Dataset:
    if measured := matrix.find_matrix(variables, options):
        return _from_a_matrix(variables, measured, options)

    if options.g_from_u or conditions.Given.among(variables, options)[0].g:
        variables = conditions.with_no_source(variables, options)
    given, variables = conditions.Given.among(_paired(variables, options), options)
    pairs = roles.find_pairs(variables, options)
    others = {
        key: variable for key, variable in variables.items() if variable not in sum(pairs, ())
    }
    timeline, others = timelines.find_timeline(others, pairs[0][0], options)
    if timeline:
        pairs = [(timeline.folded(f), timeline.folded(u)) for f, u in pairs]
    if timeline and not timeline.is_by_sample:
        options = replace(options, sample_axis="first")

    def read(pair: splits.Pair, options: ReadOptions = options) -> Fields:
        if mesh := meshes.find_mesh(others, pair[0], options):
            return on_a_mesh.read_pair(others, *pair, mesh, options)
        return on_a_grid.read_pair(others, *pair, options)

    if len(pairs) == 1:
        fields = read(pairs[0])
        counts = [len(fields.f)]
    else:
        pair, training, settled = splits.in_one(pairs, others, options, read)
        fields = read(pair, settled)
        counts = [training, len(fields.f) - training]
    for role, values in ("f", fields.f), ("u", fields.u):
        require_field_within(role, values.shape)

    space = fields.geometry.sources
    points = given.points(space, [label.get("units", "") for label in fields.axis_labels])
    every = given.conditions(counts, space, points, fields.samples_last)
    if options.g_from_u:
        g, points = conditions.on_the_walls(fields, given)
        every = every._replace(g=g)
    length = len(timeline.memory.values) if timeline else 1
    samples = len(fields.f) // length
    count = counts[0]
    if options.test is not None:
        count = length * _training_count(samples, options.test)
    elif len(pairs) == 1:
        count = length * _training_count(samples, _usual_test_count(fields.u, samples, options))
    by_role = dict(zip("fu", pairs[0], strict=True))
    data = _dataset(fields, count, by_role, options.loads, every, points)
    return _with_memory(data, timeline, options)


def _from_a_matrix(variables: Variables, measured: Variable, options: ReadOptions) -> Dataset:
    timeline, variables = timelines.find_timeline(variables, measured, replace(options, time=None))
    fields = matrix.read_matrix(variables, measured, options, timeline)
    length = len(timeline.memory.values) if timeline else 1
    count = length * _training_count(len(fields.f) // length, options.test or 0)
    data = _dataset(fields, count, {"u": measured}, options.loads or "points")
    response = options.response or measured.label.get("response")
    return _with_memory(data, timeline, replace(options, response=response))


def _with_memory(
    data: Dataset, timeline: timelines.Timeline | None, options: ReadOptions
) -> Dataset:
    if timeline is None:
        if options.response or options.time:
            raise InputError(
                "--response needs a sweep, with 'frequency', and --time needs f and u."
            )
        return data
    labels = data.labels | {timeline.memory.dimension: timeline.label}
    data = replace(data, labels=labels, memory=timeline.memory)
    if timeline.memory.is_a_sweep:
        return timelines.as_receptance(data, options.response)
    if options.response:
        raise InputError("--response is for sweeps. Leave it out.")
    return data


def _paired(variables: Variables, options: ReadOptions) -> Variables:
    pairs = roles.find_pairs(variables, options)
    for split, (f, u) in zip(("train", "test"), pairs, strict=False):
        sample = dimensions.sample_dimension(variables, f, u)
        for field in f, u:
            require_within_limits(field, sample, options)
        own = {k: v for k, v in variables.items() if len(pairs) == 1 or split in k.lower()}
        variables = variables | align.aligned(own, f, u, sample, options.pair_by)
    return variables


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
    if "f" in by_role and len(channels := channel_labels(by_role["f"])) > 1:
        labels["f"]["channels"] = json.dumps(channels)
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


def _usual_test_count(u: np.ndarray, samples: int, options: ReadOptions) -> int:
    """Without --loads, a file keeps the split that programs written for it rely on."""
    is_scarce = np.isfinite(u).sum() < FEW_READINGS
    if is_scarce and options.loads:
        log.info("The readings are few, so every sample trains. --test N keeps some apart.")
        return 0
    test = round(samples / 5)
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
