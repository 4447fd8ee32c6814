"""Simulated experiments, good and bad: a system of rigs.py, and a rig on it.

The error bar was tuned with STUDIED in view. KEPT_APART was written before that, to judge it.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.experiments.rigs import Experiment, Fields, Taps, green

Cases = dict[str, tuple[str, Taps | Fields]]
STUDIED: Cases = {
    "cable, 12 sensors, 25 taps": ("cable", Taps(12, 25)),
    "cable, 4 sensors, 6 taps": ("cable", Taps(4, 6, 0.03)),
    "beam, 8 sensors, 15 taps": ("beam", Taps(8, 15, 0.003)),
    "beam, two cables swapped": ("beam", Taps(8, 15, swapped=True)),
    "channel, 20 sensors, 20 taps, gaps": ("channel", Taps(20, 20, missing=0.3)),
    "channel, taps in one half": ("channel", Taps(15, 15, below=0.5)),
    "joint, 16 sensors, 30 taps": ("joint", Taps(16, 30, 0.005)),
    "duct, 30 sensors, 40 taps": ("duct", Taps(30, 40)),
    "duct, 6 sensors, 8 taps": ("duct", Taps(6, 8)),
    "blur, 40 sensors, 40 taps": ("blur", Taps(40, 40, 0.02)),
    "delay, 25 sensors, 25 taps": ("delay", Taps(25, 25)),
    "fabric, 45 sensors, 70 taps": ("fabric", Taps(45, 70)),
    "fabric, 30% noise": ("fabric", Taps(15, 20, 0.3)),
    "foil, 30 sensors, 50 taps, gaps": ("foil", Taps(30, 50, missing=0.2)),
    "foil, sensors 15% out": ("foil", Taps(25, 40, gains=0.15)),
    "plate, 25 sensors, 60 taps": ("plate", Taps(25, 60, 0.005)),
    "inclusion, 50 sensors, 80 taps": ("inclusion", Taps(50, 80)),
    "inclusion, 8 sensors, 12 taps": ("inclusion", Taps(8, 12)),
    "room, 50 sensors, 60 taps": ("room", Taps(50, 60)),
    "aquifer, 35 sensors, 35 taps": ("aquifer", Taps(35, 35, 0.02)),
    "aquifer, taps in one half": ("aquifer", Taps(30, 30, below=0.5)),
    "contact, 40 sensors, 40 taps": ("contact", Taps(40, 40)),
    "cable, 60 smooth loads": ("cable", Fields(129, 60, 0.01)),
    "cable, 10 sensors": ("cable", Fields(65, 40, 0.005, sensors=10)),
    "beam, 5 smooth loads": ("beam", Fields(65, 5, 0.05)),
    "channel, an offset": ("channel", Fields(97, 80, 0.002, offset=20)),
    "channel, a moved load and an offset": ("channel", Fields(129, 40, 0.002, "moved", offset=0.5)),
    "joint, 80 smooth loads": ("joint", Fields(129, 80, 0.003)),
    "joint, a large base load": ("joint", Fields(97, 50, 1e-5, "base", offset=0.3)),
    "blur, loads in one half": ("blur", Fields(97, 60, 0.01, "half")),
    "blur, saturating sensors": ("blur", Fields(97, 60, 0.002, saturation=0.25)),
    "duct, one sample flipped": ("duct", Fields(129, 50, 0.01, flipped=True)),
    "delay, 70 smooth loads": ("delay", Fields(129, 70, 0.02)),
    "foil, 12 block maps": ("foil", Fields(17, 12, 0.002, "blocks", offset=5)),
    "contact, 14 block maps": ("contact", Fields(17, 14, 0.01, "blocks")),
    "fabric, 7 smooth loads": ("fabric", Fields(25, 7)),
    "inclusion, 6 smooth loads": ("inclusion", Fields(25, 6, 0.01)),
    "aquifer, 30 sensors": ("aquifer", Fields(25, 100, 0.01, sensors=30)),
    "plate, 40 smooth loads": ("plate", Fields(25, 40, 0.01)),
    "foil, 40 block maps": ("foil", Fields(25, 40, 0.005, "blocks")),
}
KEPT_APART: Cases = {
    "fin, 10 sensors, 20 taps": ("fin", Taps(10, 20)),
    "fin, 5 sensors, 7 taps": ("fin", Taps(5, 7, 0.05)),
    "rail, 14 sensors, 18 taps": ("rail", Taps(14, 18, 0.005)),
    "rail, sensors 20% out": ("rail", Taps(12, 16, gains=0.2)),
    "pipe, 25 sensors, 25 taps, gaps": ("pipe", Taps(25, 25, missing=0.4)),
    "pipe, taps in one half": ("pipe", Taps(12, 12, below=0.5)),
    "wall, 20 sensors, 36 taps": ("wall", Taps(20, 36, 0.003)),
    "horn, 24 sensors, 36 taps": ("horn", Taps(24, 36, 0.02)),
    "horn, 7 sensors, 9 taps": ("horn", Taps(7, 9)),
    "lens, 30 sensors, 30 taps": ("lens", Taps(30, 30)),
    "echo, 30 sensors, 30 taps": ("echo", Taps(30, 30)),
    "wafer, 36 sensors, 64 taps": ("wafer", Taps(36, 64)),
    "wafer, 20% noise": ("wafer", Taps(12, 24, 0.2)),
    "laminate, 40 sensors, 70 taps": ("laminate", Taps(40, 70, 0.005)),
    "laminate, 10 sensors, 10 taps": ("laminate", Taps(10, 10)),
    "reservoir, 32 sensors, 48 taps, gaps": ("reservoir", Taps(32, 48, missing=0.25)),
    "reservoir, two cables swapped": ("reservoir", Taps(20, 30, swapped=True)),
    "drum, 45 sensors, 65 taps": ("drum", Taps(45, 65)),
    "river, 40 sensors, 50 taps": ("river", Taps(40, 50)),
    "river, taps in one half": ("river", Taps(25, 25, below=0.5)),
    "floor, 20 sensors, 45 taps": ("floor", Taps(20, 45)),
    "halo, 45 sensors, 45 taps": ("halo", Taps(45, 45, 0.005)),
    "fin, 45 smooth loads": ("fin", Fields(97, 45, 0.02)),
    "fin, 8 smooth loads": ("fin", Fields(65, 8, 0.003)),
    "rail, 12 sensors": ("rail", Fields(65, 50, 0.01, sensors=12)),
    "pipe, an offset": ("pipe", Fields(97, 60, 0.001, offset=8)),
    "pipe, a moved load and an offset": ("pipe", Fields(97, 30, 0.005, "moved", offset=1)),
    "wall, 70 smooth loads": ("wall", Fields(129, 70, 0.005)),
    "horn, 4 smooth loads": ("horn", Fields(65, 4, 0.02)),
    "horn, one sample flipped": ("horn", Fields(65, 40, 0.005, flipped=True)),
    "lens, loads in one half": ("lens", Fields(65, 40, 0.005, "half")),
    "lens, saturating sensors": ("lens", Fields(65, 50, 0.005, saturation=0.15)),
    "echo, 60 smooth loads": ("echo", Fields(97, 60, 0.01)),
    "wafer, 14 block maps": ("wafer", Fields(17, 14, 0.005, "blocks", offset=3)),
    "halo, 16 block maps": ("halo", Fields(17, 16, 0.005, "blocks")),
    "reservoir, 7 smooth loads": ("reservoir", Fields(25, 7, 0.002)),
    "laminate, 5 smooth loads": ("laminate", Fields(25, 5, 0.02)),
    "river, 36 sensors": ("river", Fields(25, 80, 0.005, sensors=36)),
    "floor, 50 smooth loads": ("floor", Fields(25, 50, 0.003)),
    "wafer, 30 smooth loads": ("wafer", Fields(25, 30, 0.02)),
}
CASES = STUDIED | KEPT_APART


def experiment(case: str) -> tuple[Experiment, Callable[[np.ndarray, np.ndarray], np.ndarray]]:
    """With its true G between nodes."""
    name, rig = CASES[case]
    return rig(name, np.random.default_rng(list(CASES).index(case))), partial(green, name)
