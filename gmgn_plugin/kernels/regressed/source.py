"""A point source among its walls, with every property a number that a gradient can change:

    S(x, y) = sum_s c_s H_s(x, y) (1 + R exp(-4 d(x) d(y) / s^2)),
    c_s = s^power exp(-(core / s)^2 - (s / range)^2).

H_s has the images in a box (gaussians.py), and the last factor one in a round wall at the depth d.
S goes like r^power between the core, which is the size of a real load, and the range.
"""

from collections.abc import Mapping, Sequence

from torch import Tensor

from gmgn_plugin.kernels.regressed.gaussians import Box, gaussians, widths_from

WIDTHS = widths_from(1e-3)
Settings = Mapping[str, Tensor]


def source_terms(
    x: Tensor, y: Tensor, settings: Settings, sides: Sequence[float], periodic: Sequence[bool]
) -> Tensor:
    """(pairs, width): those of the sum. `settings` has ln of the stretch, core and range."""
    stretch = settings["stretch"].exp()
    outward = x.new_tensor(sides)[:, None] / 2 + settings["margins"]
    ends = outward * x.new_tensor([-1, 1]) * stretch[:, None]
    box = Box(ends, settings["reflections"], periodic, sides)
    terms = gaussians((x * stretch).T, (y * stretch).T, WIDTHS, box)

    widths = x.new_tensor(WIDTHS)
    if "radius" in settings:
        radius = settings["radius"]
        depths = [
            (radius**2 - ((points - settings["centre"]) * stretch).square().sum(1)) / (2 * radius)
            for points in (x, y)
        ]
        shift = 4 * depths[0].clamp(min=0) * depths[1].clamp(min=0)
        terms = terms * (1 + settings["rim"] * (-shift[:, None] / widths**2).clamp(min=-40).exp())
    exponents = settings["power"] * widths.log()
    exponents = exponents - (settings["core"].exp() / widths) ** 2
    exponents = exponents - (widths / settings["range"].exp()) ** 2
    return terms * exponents.softmax(0)
