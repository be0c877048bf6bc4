"""Reference posteriors with several modes or thin arms, by tempered sequential Monte Carlo on the true model.

It shares no code with ampc's samplers, so their faults cannot hide in it. It works in normal scores.
"""

import numpy as np
from scipy import optimize, special

from benchmarks.reference import distance

PARTICLES = 30_000
AGREEMENT = 0.02  # the largest distance between two independent estimates
KEPT = 0.6  # the particles' effective share after each fall in temperature
SWEEPS, LAST_SWEEPS = 2, 12  # at each temperature, and at the posterior
WALKS, JUMPS = 4, 2  # in a sweep
COMPONENTS, FITTED = 30, 6000  # of the mixture that proposes jumps, and the particles that it is fitted to


def agreed_draws(problem, model):
    """The pooled draws of two independent estimates, which must agree."""
    first, second = (draws(problem, model, np.random.default_rng(seed)) for seed in (1, 2))
    if (gap := distance(first, second)) > AGREEMENT:
        raise RuntimeError(f"two estimates of the reference are {gap:.3f} apart")
    return np.r_[first, second]


def draws(problem, model, rng, particles=PARTICLES):
    """One estimate, for known noise. `model` takes rows of parameters."""
    prior = problem.prior

    def parameters(rows):
        return prior.to_user(prior.space.from_scores(rows))

    def log_likelihood(rows):
        with np.errstate(all="ignore"):
            return problem.likelihood.log_likelihood(model(parameters(rows)).reshape(len(rows), -1))

    return parameters(scores(log_likelihood, prior.size, rng, particles))


def scores(log_likelihood, size, rng, particles):
    """Draws from a standard normal prior times a likelihood of rows."""

    def finite(rows):
        return np.fmax(log_likelihood(rows), -1e100)

    population = _Population(finite, rng.standard_normal((particles, size)), rng)
    while population.power < 1:
        population.cool()
        for _ in range(SWEEPS if population.power < 1 else LAST_SWEEPS):
            population.sweep()
    return population.scores


class _Population:
    """Draws from the prior times the likelihood to some power."""

    def __init__(self, log_likelihood, scores, rng):
        self.log_likelihood, self.rng = log_likelihood, rng
        self.scores, self.logs, self.power = scores, log_likelihood(scores), 0.0

    def cool(self):
        count, room = len(self.logs), 1 - self.power

        def surplus(log_rise):
            return 1 / (special.softmax(np.exp(log_rise) * self.logs) ** 2).sum() - KEPT * count

        last = surplus(np.log(room)) >= 0
        rise = room if last else np.exp(optimize.brentq(surplus, -250, np.log(room), xtol=0.01))
        places = (self.rng.random() + np.arange(count)) / count
        chosen = np.searchsorted(special.softmax(rise * self.logs).cumsum()[:-1], places)
        self.scores, self.logs = self.scores[chosen], self.logs[chosen]
        self.power = 1.0 if last else self.power + rise

    def sweep(self):
        """Jumps from a mixture move mass between modes, and steps along differences follow each one."""
        count, rng = len(self.logs), self.rng
        mixture = _Mixture.fit(rng.choice(self.scores, min(count, FITTED), replace=False), rng)
        here = mixture.log_density(self.scores)
        for _ in range(JUMPS):
            proposed = mixture.draw(count, rng)
            there = mixture.log_density(proposed)
            here = np.where(self._move(proposed, here - there), there, here)
        for _ in range(WALKS):
            steps = rng.permutation(self.scores) - rng.permutation(self.scores)
            self._move(self.scores + steps * 10 ** rng.uniform(-2, 0, (count, 1)), 0)

    def _move(self, proposed, correction):
        logs = self.log_likelihood(proposed)
        gain = self.power * (logs - self.logs) + 0.5 * (self.scores**2 - proposed**2).sum(axis=1)
        taken = gain + correction > -self.rng.exponential(size=len(logs))
        self.scores[taken], self.logs[taken] = proposed[taken], logs[taken]
        return taken


class _Mixture:
    """One Gaussian for each group of points."""

    def __init__(self, points, labels):
        size = points.shape[1]
        groups = [group for label in np.unique(labels) if len(group := points[labels == label]) > 3 * size]
        self.weights = np.array([len(group) for group in groups]) / sum(map(len, groups))
        self.means = np.array([group.mean(axis=0) for group in groups])
        # A little wider than the groups, since each was cut off by its neighbours.
        self.roots = np.linalg.cholesky([1.3 * np.cov(group.T) + 1e-12 * np.eye(size) for group in groups])

    @classmethod
    def fit(cls, points, rng):
        whitened = (points - points.mean(axis=0)) / points.std(axis=0)
        centres = rng.choice(whitened, COMPONENTS, replace=False)
        mixture = cls(points, (whitened @ centres.T - 0.5 * (centres**2).sum(axis=1)).argmax(axis=1))
        for _ in range(4):
            mixture = cls(points, mixture._parts(points).argmax(axis=0))
        return mixture

    def draw(self, count, rng):
        counts, size = rng.multinomial(count, self.weights), self.means.shape[1]
        parts = zip(counts, self.means, self.roots, strict=True)
        return rng.permutation(
            np.vstack([mean + rng.normal(size=(n, size)) @ root.T for n, mean, root in parts])
        )

    def log_density(self, points):
        """Up to a constant."""
        parts = self._parts(points)
        top = parts.max(axis=0)
        return top + np.log(np.exp(np.maximum(parts - top, -50)).sum(axis=0))

    def _parts(self, points):
        columns, parts = np.ascontiguousarray(points.T), []
        for weight, mean, inverse in zip(self.weights, self.means, np.linalg.inv(self.roots), strict=True):
            offsets = inverse @ (columns - mean[:, None])
            parts.append(
                np.log(weight * inverse.diagonal().prod()) - 0.5 * np.einsum("ij,ij->j", offsets, offsets)
            )
        return np.array(parts)
