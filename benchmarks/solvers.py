"""Time one solve of each model beside a peer that computes the same numbers.

    python benchmarks/solvers.py

Needs scikit-fem. Every solver prepares what it can before the clock starts.
"""

import math
import platform
import timeit
from importlib.metadata import version

import numpy as np
import skfem
from numpy.polynomial import legendre
from scipy import linalg, sparse
from skfem.helpers import dot, grad
from threadpoolctl import threadpool_limits

from ampc.models import Darcy, FractionalHeat

REPEATS = 9
SECONDS_A_REPEAT = 0.05


@skfem.BilinearForm
def diffusion(u, v, w):
    return w.kappa * dot(grad(u), grad(v))


def finite_elements(model):
    """scikit-fem's basis on the model's mesh, with the load, the sensors' matrix and the nine bumps."""
    line = np.linspace(0, 1, model.cells + 1)
    basis = skfem.Basis(skfem.MeshQuad.init_tensor(line, line), skfem.ElementQuad1(), intorder=2)
    load = skfem.LinearForm(lambda v, w: model.source(*w.x) * v).assemble(basis)
    x, y = np.array(basis.global_coordinates())
    centres = (0.25, 0.5, 0.75)
    bumps = np.stack([np.exp(-((x - a) ** 2 + (y - b) ** 2) / 0.045) for a in centres for b in centres], -1)
    return basis, load, basis.probes(model.sensors.T).tocsr(), bumps


def scikit_fem(model):
    """Assemble, condense and solve, as its examples do."""
    basis, load, probes, bumps = finite_elements(model)
    edge = basis.get_dofs()

    def solve(weights):
        matrix = diffusion.assemble(basis, kappa=bumps @ weights)
        return probes @ skfem.solve(*skfem.condense(matrix, load, D=edge))

    return solve


def lapack_bands(model):
    """The quickest plain SciPy: the matrix is linear in the weights, so its nine parts are made once."""
    basis, load, probes, bumps = finite_elements(model)
    inner = basis.complement_dofs(basis.get_dofs())
    parts = np.zeros((len(inner), model.cells + 1, 9))
    for k in range(9):
        lower = sparse.tril(diffusion.assemble(basis, kappa=bumps[..., k])[inner][:, inner], format="coo")
        parts[lower.col, lower.row - lower.col, k] = lower.data
    filled = np.flatnonzero(parts.any(axis=(0, 2)))
    parts, load, probes = parts[:, filled].reshape(-1, 9), load[inner], probes[:, inner]

    def solve(weights):
        bands = np.zeros((len(load), model.cells + 1))
        bands[:, filled] = (parts @ weights).reshape(len(load), -1)
        return probes @ linalg.solveh_banded(bands.T, load, overwrite_ab=True, lower=True, check_finite=False)

    return solve


def numpy_steps(model):
    """The L1 formula on the same decoupled modes, all modes at once, one step after another."""
    nodes, weights = legendre.leggauss(40)
    basis = [legendre.Legendre.basis(n, [0, 1]) * math.sqrt(2 * n + 1) for n in range(model.degree + 1)]
    nodes, weights = (nodes + 1) / 2, weights / 2
    slopes = np.array([p.deriv()(nodes) for p in basis])
    rates, modes = np.linalg.eigh(slopes * weights @ slopes.T)
    rates = np.add.outer(rates, rates).ravel()
    project = modes.T @ [p(nodes) * weights for p in basis] / math.sqrt(0.02 * math.pi)
    at_x, at_y = (modes.T @ [p(along) for p in basis] for along in model.sensors.T)
    observe = linalg.khatri_rao(at_x, at_y)
    read_at = np.rint(model.times / model.time_step).astype(int)
    steps = np.arange(read_at.max() + 1)

    def solve(parameters):
        alpha = parameters[2] if model.alpha is None else model.alpha
        scale = math.gamma(2 - alpha) * model.time_step**alpha
        source = np.outer(*(project @ np.exp(-50 * (nodes - c) ** 2) for c in parameters[:2])).ravel()
        forcing = np.outer(scale * np.exp(-model.time_step * steps), source)
        memory = -np.diff(np.arange(len(steps) + 1) ** (1 - alpha), 2)[::-1]
        damping, states = 1 / (1 + scale * rates), np.zeros_like(forcing)
        for n in steps[1:].tolist():
            states[n] = damping * (forcing[n] + memory[-n:] @ states[:n])
        return (states[read_at] @ observe).ravel()

    return solve


def microseconds(solvers, parameters):
    """Each solver's best time. They take turns, so that a busy spell slows all alike."""
    timers = [timeit.Timer(lambda solve=solve: solve(parameters)) for solve in solvers]
    calls = [math.ceil(SECONDS_A_REPEAT / min(timer.repeat(3, 1))) for timer in timers]
    rounds = [[timer.timeit(n) / n for timer, n in zip(timers, calls, strict=True)] for _ in range(REPEATS)]
    return 1e6 * np.min(rounds, axis=0)


def main():
    weights = np.exp(np.random.default_rng(0).standard_normal(9))
    darcy_peers = {"scikit-fem": scikit_fem, "SciPy's banded Cholesky": lapack_bands}
    heat_peers = {"NumPy time steps": numpy_steps}
    works = [
        ("Darcy, 20 cells", Darcy(20), weights, darcy_peers),
        ("Darcy, 80 cells", Darcy(80), weights, darcy_peers),
        ("Heat, α fixed", FractionalHeat(), np.array([0.25, 0.75]), heat_peers),
        (
            "Heat, α inferred",
            FractionalHeat(5, (0.25, 0.75, 1), None),
            np.array([0.25, 0.75, 0.5]),
            heat_peers,
        ),
    ]
    print("| One solve | ampc (µs) | With BLAS threads (µs) | Peer | Peer (µs) | Peer / ampc |")
    print("|---|--:|--:|---|--:|--:|")
    for work, model, parameters, set_ups in works:
        peers = [set_up(model) for set_up in set_ups.values()]
        for peer in peers:
            np.testing.assert_allclose(peer(parameters), model(parameters), rtol=1e-6)
        (threaded,) = microseconds([model], parameters)
        with threadpool_limits(1):
            ours, *theirs = microseconds([model, *peers], parameters)
        for name, time in zip(set_ups, theirs, strict=True):
            print(f"| {work} | {ours:,.1f} | {threaded:,.1f} | {name} | {time:,.0f} | {time / ours:.1f} |")
    versions = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba", "scikit-fem"))
    print(f"\nOne thread, except in the third column. Python {platform.python_version()}, {versions}.")


if __name__ == "__main__":
    main()
