"""Counts the operators of a step and of a product, in the torch code that a GPU runs."""

from functools import partial
from importlib import import_module
from importlib.util import find_spec

import torch

from gmgn_problems import generate
from gmgn_problems.store import from_tree

from ..common import QUICK, Skipped, Values
from .cases import sources
from .meshes import frozen_sum
from .meters import Job, device
from .steps import Stepper


def _operators(job: Job) -> int:
    """Those of torch's own that no other calls."""

    def counts(event: torch.autograd.profiler_util.FunctionEvent) -> bool:
        parent = event.cpu_parent
        if not event.name.startswith("aten::") or (parent and parent.name.startswith("aten::")):
            return False
        overloads = getattr(torch.ops.aten, event.name.removeprefix("aten::"))
        return not any(getattr(overloads, name).is_view for name in overloads.overloads())

    with torch.profiler.profile(activities=[torch.profiler.ProfilerActivity.CPU]) as profile:
        job()
    return sum(map(counts, profile.events()))


def launches() -> Values:
    """An earlier release has no tiles."""
    values = Skipped()
    for problem, size in ("poisson2d", 33), ("plate2d", 20):
        data = from_tree(generate(problem, grid=size, train=20, test=0))
        step = Stepper(data, ["model.network.compiled=false"])
        step(), step()  # type: ignore[func-returns-value]
        values[f"step {problem}",] = _operators(step)  # the third, which no graph holds yet
    if find_spec("gmgn_plugin.operators.frozen.tiles"):
        points = 1000 if QUICK else 16_384
        matrices, coarsest = frozen_sum(points)[0].stored_factors()
        levels = import_module("gmgn_plugin.operators.factors").as_levels(matrices)
        tiles = import_module("gmgn_plugin.operators.frozen.tiles")
        tiled = tiles.Tiled(levels, torch.from_numpy(coarsest).to(device()))
        f = sources([points])[:, 0].T.contiguous()
        for name, transpose in ("product", False), ("transposed product", True):
            values[name,] = _operators(partial(tiled.times, f, transpose))
    return values
