"""A case as the peers see it, with a meter on the model."""

import time
from contextlib import contextmanager

import numpy as np
from scipy import optimize

DRAWS = 8000  # the most that are scored: their own sampling error is then near 0.015


class OutOfTime(BaseException):
    """Passes through a peer's handlers of the model's own errors."""


class Target:
    """The posterior in the prior's normal scores, with unknown noise levels integrated out.

    That spares the peers bounds, scales and extra parameters. The time of this wrapper counts as the model's.
    """

    def __init__(self, case, cpu_limit):
        self.case, self.cpu_limit = case, cpu_limit
        self.prior, self.likelihood = case.problem.prior, case.problem.likelihood
        self.size = self.prior.size
        self.reference = self.prior.space.to_scores(self.prior.to_standard(case.reference[:, : self.size]))
        self.start()

    def start(self):
        """Forget all runs and time so far."""
        self.runs, self.rounds, self._started, self._excused = 0, 0, time.process_time(), 0.0

    @contextmanager
    def off_the_clock(self):
        before, excused = time.process_time(), self._excused
        yield
        self._excused = excused + time.process_time() - before

    @property
    def out_of_time(self):
        return time.process_time() - self._started > self.cpu_limit

    def cost(self):
        """True runs, the calls that asked for them, and the CPU seconds spent outside the model."""
        seconds = time.process_time() - self._started - self._excused
        return {"runs": self.runs, "rounds": self.rounds, "seconds": round(seconds, 3)}

    def model(self, parameters):
        self.runs += 1
        with self.off_the_clock():
            return self.case.problem.model(parameters)

    def outputs(self, scores, cheap=False):
        """One row of outputs for each row of scores."""
        with self.off_the_clock():
            if not cheap:
                self.runs, self.rounds = self.runs + len(scores), self.rounds + 1
            return self._solve(scores, cheap)

    def log_likelihood(self, outputs):
        with self.off_the_clock():
            return self.likelihood.log_likelihood(outputs)

    def log_posterior(self, scores):
        return self.log_likelihood(self.outputs(scores)) - 0.5 * (scores**2).sum(axis=1)

    def log_posterior_in_time(self, point):
        if self.out_of_time:
            raise OutOfTime
        return float(self.log_posterior(np.reshape(point, (1, -1)))[0])

    def residuals(self, scores):
        outputs = self.outputs(scores)
        with self.off_the_clock():
            return self.likelihood.residuals(outputs)

    def first_guess(self, seed):
        """A point within half a prior sd of the prior's centre."""
        return np.random.default_rng(seed).uniform(-0.5, 0.5, self.size)

    def noise_scales(self):
        """The noise's size in each residual at the mode, for tools that cannot infer it."""
        return self.likelihood.scales(self.residuals(self.mode()[None])[0])

    def mode(self):
        near = self.reference[:: len(self.reference) // 200]
        start = near[self.log_posterior(near).argmax()]
        return optimize.minimize(lambda scores: -self.log_posterior(scores[None])[0], start).x

    def distance(self, scores):
        """How far draws in scores are from the reference, once they have their noise levels."""
        with self.off_the_clock():
            draws = self._to_user(scores)
            if self.likelihood.level_names:
                residuals = self.likelihood.residuals(self._solve(scores))
                possible = np.isfinite(residuals).all(axis=1)
                levels = np.full(
                    (len(draws), len(self.likelihood.level_names)), np.finfo(np.float32).max, float
                )
                levels[possible] = self.likelihood.draw_levels(residuals[possible], np.random.default_rng(0))
                draws = np.c_[draws, levels]
            return round(self.case.distance(draws), 4)

    def _to_user(self, scores):
        return self.prior.to_user(self.prior.space.from_scores(scores))

    def _solve(self, scores, cheap=False):
        rows = self._to_user(scores)
        with np.errstate(all="ignore"):
            outputs = np.array([self.case.cheap(row) for row in rows]) if cheap else self.case.model(rows)
        return outputs.reshape(len(rows), -1)
