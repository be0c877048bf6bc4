"""One field on ever finer meshes, beside a Laplace approximation and Crank-Nicolson chains on the true model.

The reference is ampc's draws, each run on the model and weighted by the true over the surrogate likelihood.
"""

import time

import numpy as np
from scipy import special

import ampc
from ampc.models import Darcy
from benchmarks import harness, reference

# The log permeability is compared in the cells that hold these places.
PLACES = np.random.default_rng(0).random((20, 2))
NORMAL_DRAWS, CHAIN_RUNS = 4000, 4000


def problem(cells):
    fine = Darcy(160, field=None, source=10, sensors=5)
    x, y = fine.points.T
    exact = fine(np.exp(np.sin(5 * x) * np.cos(4 * y) + 0.5 * np.sin(9 * x * y)))
    sd, model = 0.03 * exact.max(), Darcy(cells, field=None, source=10, sensors=5)
    data = exact + sd * np.random.default_rng(0).standard_normal(exact.shape)
    field = ampc.RandomField(model.points, length=0.3, log=True)
    return ampc.Problem(model, {"k": field}, data, ampc.GaussianNoise(sd=sd)), model


def laplace(task, model, rng):
    """Its draws of the field, and its runs."""
    prior, scores, runs, step = task.prior, np.zeros(task.prior.size), 0, np.inf
    while np.max(abs(step)) > 0.01:
        values, runs = prior.to_user(scores), runs + 1
        outputs = model(values).ravel()
        slopes = task.likelihood.tangents(outputs, prior.pull_back(scores, model.jacobian(values)).T).T
        gain = np.linalg.solve(np.eye(len(slopes)) + slopes @ slopes.T, slopes)
        step = (slopes @ scores - task.likelihood.residuals(outputs)) @ gain - scores
        scores = scores + 0.7 * step
    free = rng.standard_normal((NORMAL_DRAWS, prior.size))
    misses = free @ slopes.T + rng.standard_normal((NORMAL_DRAWS, len(slopes)))
    return prior.to_user(scores + free - misses @ gain), runs


def crank_nicolson(task, model, start, rng):
    """One chain, which is given a start in the posterior. It tunes its step in its first tenth."""
    scores, values, step, kept = task.prior.to_standard(start), start, 0.1, []
    fit = task.likelihood.log_likelihood(model(values).ravel())
    for index in range(CHAIN_RUNS):
        moved = np.sqrt(1 - step**2) * scores + step * rng.standard_normal(len(scores))
        tried = task.prior.to_user(moved)
        new = task.likelihood.log_likelihood(model(tried).ravel())
        if accepted := -rng.exponential() < new - fit:
            scores, values, fit = moved, tried, new
        if index < CHAIN_RUNS / 10:
            step = min(step * np.exp((accepted - 0.25) / 10), 1)
        else:
            kept.append(values)
    return np.array(kept)


def measure(cells, seeds):
    (task, model), rng = problem(cells), np.random.default_rng(0)
    watched = np.square(model.points[:, None] - PLACES).sum(axis=2).argmin(axis=0)
    began = time.process_time()
    results = [harness.timed(task, rng=seed, draws=1000)[0] for seed in range(seeds)]
    seconds = (time.process_time() - began) / seeds

    predictive = results[0].predictive
    chains = results[0].fields["k"].reshape(len(predictive.outputs), -1, cells**2)
    draws = chains[:, :: predictive.thin].reshape(-1, cells**2)
    true, guessed = np.array([model(each).ravel() for each in draws]), predictive.outputs
    fits = [task.likelihood.log_likelihood(each.reshape(len(draws), -1)) for each in (true, guessed)]
    truth = np.log(draws[:, watched])[rng.choice(len(draws), 40_000, p=special.softmax(fits[0] - fits[1]))]

    def distance(values):
        return reference.distance(np.log(values[:, watched]), truth)

    (normal, steps), chain = laplace(task, model, rng), crank_nicolson(task, model, draws[0], rng)
    return {
        "Points": f"{cells**2:,}",
        "ampc: runs": harness.spread([each.model_runs for each in results]),
        "Converged": harness.share([each.converged for each in results]),
        "Distance": harness.spread([distance(each.fields["k"]) for each in results], ".3f"),
        "CPU seconds": f"{seconds:.0f}",
        "Laplace: runs": steps,
        "Its distance": f"{distance(normal):.3f}",
        f"pCN: distance after {CHAIN_RUNS:,} runs": f"{distance(chain):.2f}",
    }


if __name__ == "__main__":
    parser = harness.parser(__doc__)
    parser.add_argument("--cells", type=int, nargs="+", default=[20, 40, 80])
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    harness.print_table(measure(cells, arguments.seeds) for cells in arguments.cells)
