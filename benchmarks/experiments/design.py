"""What the number of samples, their noise and their roughness do to eps_G, on airy1d.

python -m benchmarks.experiments.design
"""

from functools import partial

from benchmarks.experiments.records import Record, run_once
from gmgn_plugin import train
from gmgn_problems import generate

SAMPLES, NOISES, LENGTHS = (5, 20, 100), (0.0, 1e-3, 1e-2, 1e-1), (0.03, 0.3)


def run(samples: int, noise: float, length: float) -> Record:
    data = generate("airy1d", grid=257, train=samples, test=20, noise=noise, length_scale=length)
    history = train(data, progress=False)[1]
    errors = {key: history[key] for key in ("solution_error", "kernel_error", "kernel_uncertainty")}
    return errors | {"warnings": len(history["warnings"])}


if __name__ == "__main__":
    for length in LENGTHS:
        for samples in SAMPLES if length == LENGTHS[0] else SAMPLES[-1:]:
            for noise in NOISES:
                run_once(
                    "design", f"{samples} {noise} {length}", partial(run, samples, noise, length)
                )
