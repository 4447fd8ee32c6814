"""The kernels and quadratures that the default recipe tries, in its order of preference."""

import numpy as np

from gmgn_plugin.evaluation.mesh_walls import facet_options
from gmgn_plugin.evaluation.outline import mask_outline
from gmgn_plugin.evaluation.reciprocity import is_reciprocal
from gmgn_plugin.evaluation.walls import box_walls, is_odd_at_the_walls
from gmgn_plugin.kernels.series import DEGREE
from gmgn_plugin.operators.quadrature import QUADRATURES
from gmgn_plugin.operators.sums.grid.hierarchy import levels_for_waves
from gmgn_plugin.training.equation.search import find_equation
from gmgn_plugin.training.fit import Choices, Task
from gmgn_plugin.training.locality import is_local
from gmgn_problems.errors import InputError

SMOOTH = ["waves", "walls"]
SINGULAR = ["diagonal", "walls"]
RICH = ["diagonal", "waves", "walls"]
RIPPLED = [*RICH, "ripples"]
FEW_SAMPLES = 50
# What computed weights leave of <f_a, u_b> - <u_a, f_b> for a reciprocal system, at most.
ASYMMETRY_ON_A_GRID, ASYMMETRY_ON_A_MESH = 3e-4, 2e-3
# In 2D. With no more nodes than this, a row of the tree at that range would use most of them.
DENSE_NODES, RANGE_ON_A_MESH = 1800, 6
# The series' degree falls with the number of input channels, to keep its unknowns to this.
MOST_UNKNOWNS, MOST_UNKNOWNS_OF_A_SYSTEM, MOST_UNKNOWNS_OF_WAVES = 2200, 3700, 5600
# The degree that waves need: a constant, and so much for each radian across the line.
WAVE_DEGREES = (16, 1.15)


def direct_candidates(task: Task) -> list[Choices]:
    """Those that a solve fits alone, with no gradient step."""
    if task.geometry.dim > 1 or not _may_use(task, "series"):
        return []
    series = _series(task) | _sum(task) | {"features": [], "self_term": False, "symmetric": False}
    # Plain weights suit point loads, and data from a low-order solver on the same grid.
    return _with_users_own(task, [series | {"quadrature": q} for q in ("computed", "trapezoid")])


def equation_candidate(task: Task) -> tuple[Choices, float] | None:
    """With its eps_G. It has no network, so it is not tried if a number of steps is given."""
    is_demanded = task.settings.model.network.kernel == "equation"
    is_allowed = _may_use(task, "equation") and task.settings.training.steps is None
    if not (is_demanded or is_allowed):
        return None
    if found := find_equation(task.pairs, task.geometry, task.with_offset):
        choices = {"kernel": "equation", "quadrature": "layered", "self_term": False}
        return _with_users_own(task, [choices | found.options | _sum(task)])[0], found.deviation
    if is_demanded:
        raise InputError(
            "kernel=equation needs clean pairs on a line, of one channel, that obey a smooth "
            "equation of second order. These do not. Leave model.network.kernel unset."
        )
    return None


def network_candidates(task: Task, quadrature: str) -> list[Choices]:
    """`quadrature` is the one that the direct candidates did better with."""
    if task.geometry.dim == 1:
        shared = (_series(task) if _may_use(task, "series") else {}) | _symmetry(task)
        inputs = [(SMOOTH, False), ([*SMOOTH, "ripples"], False), (RIPPLED, False), (RIPPLED, True)]
        options = [shared | {"features": names, "self_term": local} for names, local in inputs]
        shape = {
            "kernel": "decaying",
            "walls": box_walls(task.pairs, task.geometry),
            "self_term": False,
        }
        if task.settings.model.network.kernel == "decaying":
            options = [shape]
        elif _may_use(task, "decaying") and _may_decay(task):
            options.insert(1, shape)
        options = [choices | {"quadrature": quadrature} | _sum(task) for choices in options]
        return _with_users_own(task, options)
    if _has_no_place(task) and task.settings.model.network.kernel is None:
        smooth = {"quadrature": "trapezoid", "self_term": False, "features": []}
        return _with_users_own(task, [smooth])
    options = []
    if _may_use(task, "singular"):
        singular = {"kernel": "singular", "wavenumber": task.wavenumber} | _reciprocity(task)
        for walls in _walls(task):
            shape = singular | walls
            if "computed" in _quadratures(task):
                rule = "reflected" if is_odd_at_the_walls(task.pairs, task.geometry) else "computed"
                options.append(shape | {"quadrature": rule, "self_term": False})
            options.append(shape | {"quadrature": "trapezoid", "self_term": True})
    if task.settings.model.network.kernel != "singular":
        learned = {"quadrature": "trapezoid", "self_term": True}
        if len(task.pairs.f) <= FEW_SAMPLES:  # then less freedom pays, and so does symmetry
            learned |= _symmetry(task)
            options.append(learned | {"features": SINGULAR})
        options.append(learned | {"features": RICH})
    return _with_users_own(task, [choices | _sum(task) for choices in options])


def _may_decay(task: Task) -> bool:
    one_channel = task.pairs.f.shape[1] == 1 and task.pairs.u.shape[1] == 1
    if not one_channel or task.geometry.sources.periodic:
        return False
    return not is_local(task.pairs, task.geometry)


def _has_no_place(task: Task) -> bool:
    """Whether u is one number, such as an average, that the reader has put at the centre."""
    outputs, centre = task.geometry.outputs, task.geometry.bounds.mean(1)
    return outputs.size == 1 and np.array_equal(outputs.points[0], centre)


def _sum(task: Task) -> Choices:
    """Where the data call for other settings of MLMI than its defaults."""
    model, mesh = task.settings.model, task.geometry.mesh
    if any(given is not None for given in (model.levels, model.correction_range, model.augmented)):
        return {}
    if mesh is None and task.wavenumber:
        return {"levels": levels_for_waves(task.geometry.grid, task.wavenumber)}
    if mesh is None or mesh.dim == 3:
        return {}
    # A tree's error does not cancel as a grid's does, so a precise fit needs a wide range.
    return {"levels": int(mesh.size > DENSE_NODES), "correction_range": RANGE_ON_A_MESH}


def _quadratures(task: Task) -> list[str]:
    mesh = task.geometry.mesh
    return ["trapezoid"] if mesh and mesh.has_own_measure else ["computed", "trapezoid"]


def _reciprocity(task: Task) -> Choices:
    """Many samples could resolve a slight asymmetry, so they are held to a stricter test."""
    pairs, geometry = task.pairs, task.geometry
    strict = ASYMMETRY_ON_A_MESH if geometry.mesh else ASYMMETRY_ON_A_GRID
    tolerance = strict if len(pairs.f) > FEW_SAMPLES else None
    rules = (QUADRATURES[name](geometry) for name in _quadratures(task))
    found = task.settings.model.network.symmetric is not False and any(
        is_reciprocal(pairs, geometry, rule.weights, tolerance) for rule in rules
    )
    return {"reciprocal": found}


def _walls(task: Task) -> list[Choices]:
    pairs, geometry = task.pairs, task.geometry
    if geometry.mesh:
        return [{"facets": facets} for facets in facet_options(pairs, geometry)]
    return [{"walls": box_walls(pairs, geometry), "outline": mask_outline(pairs, geometry)}]


def _may_use(task: Task, kernel: str) -> bool:
    model, network = task.settings.model, task.settings.model.network
    if network.kernel is not None:
        return network.kernel == kernel
    if model.augmented is not None:  # GL and GL-aug keep their own networks
        return False
    asks_for_augnn = network.features is not None or network.symmetric or network.interface
    return kernel == "series" or not asks_for_augnn


def _series(task: Task) -> Choices:
    channels = task.pairs.f.shape[1] // len(task.groups())
    radians = task.wavenumber * float(np.ptp(task.geometry.bounds))
    wanted = max(DEGREE, round(WAVE_DEGREES[0] + WAVE_DEGREES[1] * radians))
    unknowns = MOST_UNKNOWNS_OF_A_SYSTEM if task.reduction else MOST_UNKNOWNS
    unknowns = MOST_UNKNOWNS_OF_WAVES if radians else unknowns
    degree = min(wanted, int((unknowns / channels) ** 0.5) - 2)
    return {
        "kernel": "series",
        "degree": max(2, degree),
        "periodic": task.geometry.grid.wraps[0],
        "wavenumber": task.wavenumber,
    }


def _symmetry(task: Task) -> Choices:
    model = task.settings.model
    if model.augmented is False or model.network.kernel not in (None, "augnn", "series"):
        return {}
    return {"symmetric": is_reciprocal(task.pairs, task.geometry)}


def _with_users_own(task: Task, options: list[Choices]) -> list[Choices]:
    """With what the settings fix put in, less any that are then the same."""
    model = task.settings.model
    given = {
        "features": model.network.features,
        "symmetric": model.network.symmetric,
        "self_term": model.self_term,
        "quadrature": model.quadrature,
    }
    distinct: list[Choices] = []
    for choices in options:
        choices = choices | {k: v for k, v in given.items() if k in choices and v is not None}
        if choices not in distinct:
            distinct.append(choices)
    return distinct
