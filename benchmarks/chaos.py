"""Time polynomial chaos, and Metropolis–Hastings on it, beside peers that do the same work.

    python -m benchmarks.chaos [fit] [chains]

Needs emcee, openturns and chaospy. Everything runs on one thread, and is timed in CPU seconds.
"""

import argparse
import platform
import time
import warnings
from importlib.metadata import version
from unittest import mock

import chaospy
import emcee
import numpy as np
import openturns as ot
from scipy import stats
from threadpoolctl import threadpool_limits

import ampc
from ampc.diagnostics.mixing import effective_size
from ampc.samplers.posterior import ChaosPosterior, surrogate_posterior
from ampc.surrogates.chaos.basis import Basis
from ampc.surrogates.chaos.design import prior_design
from ampc.surrogates.chaos.least_squares import christoffel_weights

SIZE, DARCY = 9, ampc.models.Darcy()
SPACE = ampc.Space([False] * SIZE)
# Draws a chain for ampc, and steps over all walkers for emcee: about two seconds of each.
DRAWS, STEPS = 25_000, 2_000_000


def timed(work, repeats=1):
    """The least CPU time of some calls, and the last one's value."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        value = work()
        seconds.append(time.process_time() - start)
    return min(seconds), value


def fit_rows():
    """The paper's order-4 fit to Darcy: 1,430 runs, 715 terms, 81 outputs. Bases are built beforehand."""
    points = prior_design(SPACE, 4, np.random.default_rng(0))
    outputs = np.array([DARCY(np.exp(point)) for point in points])
    basis, chaos = Basis(4, SPACE), ampc.PolynomialChaos(4, space=SPACE)
    weights, fresh = christoffel_weights(basis(points)), SPACE.draw(5, np.random.default_rng(1))

    family = ot.OrthogonalProductPolynomialFactory([ot.HermiteFactory()] * SIZE)
    functions = [family.build(term) for term in range(715)]
    inputs, observed = ot.Sample(points), ot.Sample(outputs)
    expansion = chaospy.generate_expansion(4, chaospy.Iid(chaospy.Normal(), SIZE), normed=True)

    def by_openturns(method):
        solver = ot.LeastSquaresExpansion(inputs, weights, observed, ot.Normal(SIZE), family, 715, method)
        solver.run()
        return solver.getResult().getMetaModel()

    def by_chaospy():
        # fit_regression takes no weights, so this is its plain least squares.
        return chaospy.fit_regression(expansion, points.T, outputs)

    ours, _ = timed(lambda: basis(points), 20)
    theirs = timed(lambda: ot.DesignProxy(inputs, functions).computeDesign(range(715)), 5)[0]
    yield "Design matrix, 1,430 × 715", ours, "OpenTURNS", theirs
    yield "Design matrix, 1,430 × 715", ours, "chaospy", timed(lambda: expansion(*points.T))[0]

    ours, fitted = timed(lambda: chaos.fit(points, outputs), 10)
    fits = {method: timed(lambda m=method: by_openturns(m), 2) for method in ("Cholesky", "QR")}
    method = min(fits, key=lambda name: fits[name][0])
    np.testing.assert_allclose(fits[method][1](fresh), fitted.predict(fresh), atol=1e-6)
    yield "Least-squares fit, 81 outputs", ours, f"OpenTURNS, {method}", fits[method][0]
    yield "Least-squares fit, 81 outputs", ours, "chaospy", timed(by_chaospy)[0]


def darcy_problem():
    rng = np.random.default_rng(0)
    exact = DARCY(np.exp(0.5 * rng.standard_normal(SIZE)))
    sd = 0.05 * exact.max()
    data = exact + sd * rng.standard_normal(exact.shape)
    return ampc.Problem(DARCY, [stats.lognorm(1)] * SIZE, data, ampc.GaussianNoise(sd=sd))


def by_ampc(problem, proposal):
    """The whole call is timed: the model's runs, the fit, the warm-up, the check and the diagnostics."""
    steps, walk = [], ChaosPosterior.walk

    def counted(self, moves, *rest):
        steps.append(len(moves.steps))
        return walk(self, moves, *rest)

    options = {"sampler": ampc.PriorChaosMCMC(order=2), "proposal": proposal, "rng": 0, "progress": False}
    ampc.sample(problem, draws=100, **options)  # loads the kernels
    with mock.patch.object(ChaosPosterior, "walk", counted):
        seconds, result = timed(lambda: ampc.sample(problem, draws=DRAWS, **options))
    return sum(steps) / seconds, result.effective_size.min() / seconds, result


def by_emcee(density, draws, walkers, move):
    """Only the steps are timed. Walkers start at posterior draws, in coordinates that make those round."""
    centre, root = draws.mean(axis=0), np.linalg.cholesky(np.cov(draws.T)).T
    starts = (draws[:: len(draws) // walkers][:walkers] - centre) @ np.linalg.inv(root)
    sampler = emcee.EnsembleSampler(
        walkers, SIZE, lambda z: density(centre + z @ root), moves=move, vectorize=True
    )
    state = emcee.State(starts, random_state=np.random.RandomState(0).get_state())
    seconds, _ = timed(lambda: sampler.run_mcmc(state, STEPS // walkers // 10, thin_by=10))
    chains = centre + sampler.get_chain().swapaxes(0, 1) @ root
    return sampler.iteration * 10 * walkers / seconds, effective_size(chains).min() / seconds


def in_numpy(problem, surrogate):
    """The same log density without Numba, with the outputs compressed by QR."""
    first, second = np.triu_indices(SIZE + 1)

    def monomials(points):
        columns = np.vstack([np.ones(len(points)), points.T])
        return columns[first] * columns[second]

    points = SPACE.draw(200, np.random.default_rng(0))
    residuals = problem.likelihood.residuals(surrogate.predict(points))
    root = np.linalg.qr(np.linalg.lstsq(monomials(points).T, residuals)[0].T, mode="r")

    def density(points):
        scores = root @ monomials(points)
        return -0.5 * (np.einsum("ij,ij->j", scores, scores) + np.einsum("ij,ij->i", points, points))

    return density


def chain_rows():
    """A surrogate with 9 inputs, order 2 and 81 outputs."""
    problem = darcy_problem()
    for proposal in (ampc.AdaptiveMetropolis(), ampc.CrankNicolson()):
        *rates, result = by_ampc(problem, proposal)
        yield f"ampc, `{type(proposal).__name__}`", *rates
    offline = np.array(result.runs.phases) == "offline"
    points = problem.prior.to_standard(result.runs.parameters[offline])
    surrogate = ampc.PolynomialChaos(2, space=SPACE).fit(points, result.runs.outputs[offline])
    draws = problem.prior.to_standard(result.draws.reshape(-1, SIZE))
    moves = {"Gaussian": emcee.moves.GaussianMove(2.38**2 / SIZE), "DE": emcee.moves.DEMove()}
    densities = {
        "NumPy": in_numpy(problem, surrogate),
        "ampc's compiled": surrogate_posterior(problem, surrogate),
    }
    for kind, name, walkers in [
        ("NumPy", "DE", 256),
        ("NumPy", "Gaussian", 256),
        ("NumPy", "Gaussian", 1024),
        ("ampc's compiled", "Gaussian", 1024),
    ]:
        label = f"emcee, {name} move, {walkers:,} walkers, {kind} density"
        yield label, *by_emcee(densities[kind], draws, walkers, moves[name])


def print_fit():
    print("| Work | ampc | Peer | Its time | Ratio |\n|---|--:|---|--:|--:|")
    for work, ours, peer, theirs in fit_rows():
        print(f"| {work} | {1e3 * ours:.1f} ms | {peer} | {1e3 * theirs:,.0f} ms | {theirs / ours:,.1f} |")


def print_chains():
    rows = list(chain_rows())
    best = np.max([rates for name, *rates in rows if name.startswith("emcee")], axis=0)
    print("\n| Sampler | Steps a second | To emcee's best | Effective draws a second | To emcee's best |")
    print("|---|--:|--:|--:|--:|")
    for name, steps, draws in rows:
        print(f"| {name} | {steps:,.0f} | {steps / best[0]:.2f} | {draws:,.0f} | {draws / best[1]:.2f} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="fit, chains, or by default both")
    parts = parser.parse_args().parts or ["fit", "chains"]
    ot.TBB.Disable()
    warnings.simplefilter("ignore", ampc.CalibrationWarning)  # An order-2 surrogate fails its check here.
    with threadpool_limits(1):
        if "fit" in parts:
            print_fit()
        if "chains" in parts:
            print_chains()
    packages = ("ampc", "numpy", "numba", "emcee", "openturns", "chaospy")
    print(
        f"\nPython {platform.python_version()}, " + ", ".join(f"{name} {version(name)}" for name in packages)
    )


if __name__ == "__main__":
    main()
