"""From a user's variables to pairs on a mesh."""

from dataclasses import replace

import numpy as np

from gmgn_problems.errors import InputError, log
from gmgn_problems.readers import masks, meshes
from gmgn_problems.readers.fields import Fields, report_unused
from gmgn_problems.readers.options import ReadOptions
from gmgn_problems.readers.variables import Variable, Variables
from gmgn_problems.spaces import Geometry


def read_pair(
    others: Variables, f: Variable, u: Variable, found: meshes.Found, options: ReadOptions
) -> Fields:
    for name in "domain", "periodic", "mask_name", "grid_shape":
        if getattr(options, name) is not None:
            raise InputError(f"--{name.replace('_', '-')} is for grids, not meshes. Leave it out.")
    at = meshes.sensors_of(others, u, found, options)
    source, samples_last = meshes.arranged(f, found.sizes, options, found.points)
    sizes = found.sizes if at is None else [len(meshes.as_sensors(at, found))]
    if at is not None and not u.dims:  # sensors may be as many as the samples
        options = replace(options, sample_axis="last" if samples_last else "first")
    response = meshes.arranged(u, sizes, options, found.points)[0]
    if len(source) != len(response):
        raise InputError(f"f has {len(source)} samples and u {len(response)}. Pair them up.")

    merged = found.merged()
    source = merged.values_of(found, source)
    mesh = outputs = merged.for_size(source.shape[2])
    sensors = meshes.as_sensors(at, found)[:, : mesh.dim] if at else None
    if at is None:
        response = merged.values_of(found, response, is_response=True)
    if at is None and response.shape[2] != mesh.size:  # one at the nodes, one on the cells
        outputs = merged.for_size(response.shape[2])
        sensors = outputs.points
        response[..., ~outputs.inside] = np.nan
    elif at is None:
        masks.zero_outside(response, mesh.inside, "u")
    for role, field, where in (
        ("f", f, mesh.describe()),
        ("u", u, at.name if at else outputs.describe()),
    ):
        log.info("Read %s from '%s' %s, at %s.", role, field.name, field.shape, where)
    report_unused(others, found.used | {at.name} if at else found.used)
    labels = [{"units": unit} if unit else {} for unit in found.units[: mesh.dim]]
    geometry = Geometry.on(mesh, None, sensors)
    return Fields(
        masks.zero_outside(source, mesh.inside, "f"), response, geometry, samples_last, labels
    )
