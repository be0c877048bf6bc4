"""Replace all four parts with your own: a model, a surrogate, a proposal and a refinement policy.

Thermometers along a cooling fin reveal the heat that enters at its base and the rate at which it is lost.
"""

import copy

import numpy as np
from scipy import linalg, stats

import ampc
from ampc import testing


class Fin(ampc.ForwardModel):
    """u'' = loss · u on [0, 1], with u'(0) = -flux and u'(1) = 0, by finite volumes."""

    cells = 200
    sensors = np.linspace(0.05, 0.95, 8)

    def solve(self, parameters):
        flux, loss = parameters
        width = 1 / self.cells
        bands = np.array([[-1.0], [2 + loss * width**2], [-1.0]]).repeat(self.cells, axis=1)
        bands[1, [0, -1]] -= 1
        temperatures = linalg.solve_banded((1, 1), bands, flux * width * (np.arange(self.cells) == 0))
        return np.interp(self.sensors, width * (np.arange(self.cells) + 0.5), temperatures)


class Quadratic(ampc.Surrogate):
    """A second-degree polynomial, by weighted least squares."""

    def fit(self, points, outputs, weights=None):
        roots = np.ones((len(points), 1)) if weights is None else np.sqrt(weights)[:, None]
        fitted = copy.copy(self)
        fitted.coefficients = np.linalg.lstsq(roots * self.terms(points), roots * outputs)[0]
        return fitted

    def predict(self, points):
        return self.terms(points) @ self.coefficients

    def terms(self, points):
        linear = np.c_[np.ones(len(points)), points]
        first, second = np.triu_indices(linear.shape[1])
        return linear[:, first] * linear[:, second]


class Independent(ampc.Proposal):
    """Fresh draws from a Student-t density, which warm-up moves to the posterior."""

    def __init__(self, centre=0.0, root=None):
        self.centre, self.root = centre, root

    def propose(self, points, rng):
        root = 0.3 * np.eye(points.shape[1]) if self.root is None else self.root
        old, new = (points - self.centre) @ np.linalg.inv(root), rng.standard_t(3, points.shape)
        return self.centre + new @ root, 2 * np.log((3 + new**2) / (3 + old**2)).sum(axis=1)

    def adapt(self, draws, acceptance):
        covariance = np.cov(draws.T) + 1e-6 * np.eye(draws.shape[1])
        return Independent(draws.mean(axis=0), np.linalg.cholesky(covariance).T)


class WiderDraws(ampc.RefinementPolicy):
    """Random draws of the posterior, moved a little outward so that its tails get runs too."""

    def select(self, state, rng):
        centre = state.draws.mean(axis=0)
        return centre + 1.5 * (rng.choice(state.draws, state.count) - centre)


problem = ampc.Problem(
    Fin(),
    prior={"flux": stats.uniform(1, 2), "loss": stats.uniform(2, 4)},
    data=[0.936, 0.758, 0.573, 0.489, 0.372, 0.338, 0.281, 0.289],
    noise=ampc.GaussianNoise(sd=0.02),
)

if __name__ == "__main__":
    testing.check_model(Fin(), [[2, 4], [1, 5]])
    testing.check_surrogate(Quadratic())
    testing.check_proposal(Independent())
    testing.check_policy(WiderDraws())

    parts = {"surrogate": Quadratic(), "proposal": Independent(), "refinement": WiderDraws()}
    print(ampc.sample(problem, rng=0, **parts).summary())
    print(ampc.sample(problem, rng=0, sampler=ampc.AMPC(order=2, subchain=500), **parts).summary())
