"""Find where a slab of tissue absorbs light, from what reaches detectors on its edge.

Light diffuses, so its intensity u obeys -∇²u + absorption u = source. The absorption is a field on 400 cells.
Prints the verdict, and saves tomography.png in the current directory. It needs matplotlib.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import ampc

CELLS = 20
middles = (np.arange(CELLS) + 0.5) / CELLS
points = np.array([(x, y) for x in middles for y in middles])

second = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(CELLS, CELLS)) * CELLS**2
diffusion = sparse.kronsum(second, second)

# Eight probes stand in a ring. Each shines in turn, and the later ones measure.
angles = np.arange(8) * 2 * np.pi / 8
ring = 0.5 + 0.42 * np.c_[np.cos(angles), np.sin(angles)]
probes = np.exp(-np.square(points[:, None] - ring).sum(axis=2) / (2 * 0.04**2))
sources, detectors = np.triu_indices(len(ring), 1)


def intensities(absorption):
    """What each pair of probes measures, and its derivatives by the absorption in each cell."""
    light = splu((diffusion + sparse.diags_array(absorption)).tocsc()).solve(probes)
    # The equation is its own adjoint, so the detectors' light gives the Jacobian at no further cost.
    return (probes.T @ light)[sources, detectors], -(light[:, sources] * light[:, detectors]).T


def spot(x, y):
    return np.exp(-np.square(points - (x, y)).sum(axis=1) / (2 * 0.13**2))


truth = 20 * np.exp(1.2 * spot(0.65, 0.35) - spot(0.3, 0.65))
data = intensities(truth)[0] * np.exp(0.05 * np.random.default_rng(0).standard_normal(len(sources)))

field = ampc.RandomField(points, mean=np.log(20), sd=0.5, length=0.3, log=True)
problem = ampc.Problem(intensities, {"absorption": field}, data, ampc.LogNormalNoise(0.05), jacobian=True)

if __name__ == "__main__":
    result = ampc.sample(problem, rng=0, draws=500)
    print(result.message)
    low, high = np.quantile(result.fields["absorption"], [0.05, 0.95], axis=0)
    print(f"90% intervals hold the truth in {np.mean((low < truth) & (truth < high)):.0%} of the cells.")
    ampc.plotting.field(result, "absorption")
    plt.savefig("tomography.png", dpi=90)
