"""What people most often do when runs are dear: a Laplace approximation, or an ensemble smoother."""

import numpy as np
from scipy import optimize

from benchmarks.peers.target import DRAWS

TOLERANCE = 1e-4  # SciPy's own 1e-8 spends runs on digits that a posterior does not need
STEP = 1e-6  # of the finite differences, in prior sds
MEMBERS = 400


def least_squares(target, seed):
    """Start the meter, and give SciPy's trust-region fit and the covariance from its last Jacobian."""
    scales, latest = target.noise_scales(), None

    def residuals(rows):
        return np.c_[target.residuals(rows) / scales, rows]

    def at(point):
        nonlocal latest
        latest = residuals(point[None])[0]
        return latest

    def jacobian(point):
        """In one round. SciPy asks for it only at the point that it has just tried."""
        return (residuals(point + STEP * np.eye(target.size)) - latest).T / STEP

    target.start()
    fit = optimize.least_squares(at, target.first_guess(seed), jacobian, ftol=TOLERANCE, xtol=TOLERANCE)
    return fit, np.linalg.inv(fit.jac.T @ fit.jac)


def run_laplace(target, seed):
    fit, covariance = least_squares(target, seed)
    draws = np.random.default_rng(seed).multivariate_normal(fit.x, covariance, DRAWS)
    return target.cost() | {"distance": target.distance(draws), "success": bool(fit.success), "capped": False}


def run_esmda(target, seed):
    """Five assimilations, its default. It has no verdict, so every job that ends counts as a success.

    So few members are a noisy sample, and a Gaussian fitted to them is scored too. The better one counts.
    """
    from iterative_ensemble_smoother import ESMDA

    rng, scales = np.random.default_rng(seed), target.noise_scales()
    members = rng.standard_normal((MEMBERS, target.size))
    target.start()
    smoother = ESMDA(scales**2, np.zeros(len(scales)), seed=rng)
    for _ in range(smoother.num_assimilations()):
        residuals = target.residuals(members)
        worked = np.isfinite(residuals).all(axis=1)
        smoother.prepare_assimilation(Y=residuals[worked].T)
        members = smoother.assimilate_batch(X=members[worked].T).T
    cost = target.cost()
    smoothed = rng.multivariate_normal(members.mean(axis=0), np.cov(members.T), DRAWS)
    return cost | {
        "distance": min(map(target.distance, (members, smoothed))),
        "success": True,
        "capped": False,
    }
