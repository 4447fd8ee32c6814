"""From a user's variables to pairs on a mesh."""

from dataclasses import replace

import numpy as np

from gmgn_problems.errors import InputError, log
from gmgn_problems.readers import masks, meshes
from gmgn_problems.readers.fields import Fields, report_unused
from gmgn_problems.readers.options import ReadOptions
from gmgn_problems.readers.splits import joined
from gmgn_problems.readers.variables import Variable, Variables
from gmgn_problems.spaces import Geometry


def read_pairs(
    variables: Variables,
    splits: list[tuple[Variable, Variable]],
    found: meshes.Found,
    options: ReadOptions,
) -> Fields:
    for name in "domain", "periodic", "mask_name", "grid_shape":
        if getattr(options, name) is not None:
            raise InputError(f"--{name.replace('_', '-')} is for grids, not meshes. Leave it out.")
    f, u = splits[0]
    at = meshes.sensors_of(variables, u, found, options)
    arranged = [meshes.arranged(pair[0], found.sizes, options, found.points) for pair in splits]
    sources = [values for values, _ in arranged]
    samples_last = arranged[0][1]
    del arranged  # so that joining can free each split
    mesh = found.for_size(sources[0].shape[2])
    sensors = meshes.as_sensors(at, mesh.dim) if at else None
    sizes = found.sizes if sensors is None else [len(sensors)]
    if sensors is not None and not u.dims:  # sensors may be as many as the samples
        options = replace(options, sample_axis="last" if samples_last else "first")
    responses = [meshes.arranged(pair[1], sizes, options, found.points)[0] for pair in splits]
    counts = [len(values) for values in sources]
    for count, answered in zip(counts, map(len, responses), strict=True):
        if count != answered:
            raise InputError(f"f has {count} samples and u {answered}. Pair them up.")
    source = joined(sources)
    response = joined(responses)

    outputs = mesh
    if sensors is None and response.shape[2] != mesh.size:  # one at the nodes, one on the cells
        outputs = found.for_size(response.shape[2])
        sensors = outputs.points
        response[..., ~outputs.inside] = np.nan
    elif sensors is None:
        response = masks.zero_outside(response, mesh.inside)
    for role, field, where in (
        ("f", f, mesh.describe()),
        ("u", u, at.name if at else outputs.describe()),
    ):
        log.info("Read %s from '%s' %s, at %s.", role, field.name, field.shape, where)
    fields = [variable.name for variable in (*sum(splits, ()), at) if variable]
    report_unused(variables, found.used.union(fields))
    return Fields(
        masks.zero_outside(source, mesh.inside),
        response,
        Geometry.on(mesh, None, sensors),
        counts,
        samples_last,
    )
