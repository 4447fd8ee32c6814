"""Uniform rods and strings, whose modes are sines, in closed form."""

import numpy as np

X = np.linspace(0, 1, 33)
ORDERS = np.arange(1, 7)
SINES = 2**0.5 * np.sin(np.pi * np.outer(ORDERS, X))
RATES = (np.pi * ORDERS) ** 2
TIMES = 0.005 * np.arange(120)
DAMPING = 0.03
SPEED = 6
VIBRATING = SPEED * np.pi * ORDERS * (-DAMPING + 1j * (1 - DAMPING**2) ** 0.5)


def records(count, t=TIMES, seed=0, at_rest=True, poles=-RATES, fastest=50):
    """f and u. f is made of the first sines, so only their modes move."""
    rng = np.random.default_rng(seed)
    omega = rng.uniform(0, fastest, (count, 1, 30, 1))
    amplitudes = rng.standard_normal((count, 1, 30, len(ORDERS), 2)) @ [1, 1j] / 5
    waves = amplitudes * np.exp(1j * omega * t[:, None, None])
    motions = 0
    for pole in poles, poles.conj():
        share = pole.conj() / (pole.conj() - pole) if np.iscomplexobj(pole) else 0.5
        free = at_rest * amplitudes * np.exp(pole * t[:, None, None])
        motions += (share * -pole / (1j * omega - pole) * (waves - free)).sum(2)
    return waves.sum(2).real @ SINES, (motions.real / RATES) @ SINES


def receptance(x, y, lines, fundamental=10, damping=0.01):
    """Of a string: (line, x, y)."""
    k = np.arange(1, 2001)
    ratios = np.asarray(lines)[:, None] / (fundamental * k)
    gains = 2 / (np.pi * k) ** 2 / (1 - ratios**2 + 2j * damping * ratios)
    shapes = (np.sin(np.pi * np.outer(points, k)) for points in (x, y))
    return np.einsum("lk,ik,jk->lij", gains, *shapes, optimize=True)


def noisy(u, level):
    rng = np.random.default_rng(9)
    noise = rng.standard_normal((*u.shape, 2)) @ [1, 1j]
    noise = noise / 2**0.5 if np.iscomplexobj(u) else noise.real
    return u + level * np.sqrt(np.mean(abs(u) ** 2)) * noise
