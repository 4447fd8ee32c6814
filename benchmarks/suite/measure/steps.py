"""Steps of the default recipe's descent, on any release that has one."""

from importlib.util import find_spec
from typing import TYPE_CHECKING

from gmgn_problems import generate
from gmgn_problems.dataset import Dataset
from gmgn_problems.store import from_tree

if TYPE_CHECKING or find_spec("gmgn_plugin.fitting"):
    from .descent import Stepper
else:
    from .descent_of_0_2 import Stepper


def poisson_stepper(name: str, grid: list[int], samples: int = 200) -> Stepper:
    tree = generate(f"poisson{len(grid)}d", grid=grid[0], train=samples, test=0)
    return stepper(name, from_tree(tree))


def stepper(name: str, data: Dataset) -> Stepper:
    step = Stepper(data, [f"model={name}"])
    step()  # compiles
    return step
