"""The trainable rational activation of Boullé, Nakatsukasa and Townsend (2020).

r(z) = (c0 z^3 + c1 z^2 + c2 z + c3) / (c4 z^2 + c5 z + c6),  started close to a ReLU.
"""

import torch
from torch import Tensor, nn


class Rational(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.coefficients = nn.Parameter(torch.tensor([1.1915, 1.5957, 0.5, 0.0218, 2.383, 0, 1]))

    def forward(self, z: Tensor) -> Tensor:
        c = self.coefficients.unbind()
        return (((c[0] * z + c[1]) * z + c[2]) * z + c[3]) / ((c[4] * z + c[5]) * z + c[6])
