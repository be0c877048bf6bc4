"""The job behind the files in this folder, which commit 91a9833 wrote by running this script."""

from pathlib import Path

import numpy as np
from scipy import stats

import ampc

TIMES = np.linspace(0, 3, 8)
DATA = np.array([2.03, 1.46, 1.12, 0.78, 0.63, 0.41, 0.35, 0.22])
SD, SEED, HALF = 0.05, 5, 15


def decay(z):
    return z[0] * np.exp(-z[1] * TIMES)


def problem(model=decay):
    prior = {"amplitude": stats.norm(2, 1), "rate": stats.uniform(0, 2)}
    return ampc.Problem(model, prior, DATA, ampc.GaussianNoise(sd=SD))


def interrupted(calls):
    def model(z):
        calls.append(z)
        if len(calls) > HALF:
            raise KeyboardInterrupt
        return decay(z)

    return model


if __name__ == "__main__":
    folder = Path(__file__).parent
    ampc.sample(problem(), rng=SEED, store=folder / "finished.db")
    ampc.sample(problem(), rng=SEED, draws=200).save(folder / "result.nc")
    ampc.sample(problem(interrupted([])), rng=SEED, store=folder / "half-finished.db")
