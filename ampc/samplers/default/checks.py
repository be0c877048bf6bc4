"""A surrogate's tests: runs whose outputs it predicted before they were made."""

from functools import partial

import numpy as np
from attrs import Factory, define, evolve, frozen

from ampc._support.arrays import Array, Indices
from ampc.diagnostics.check import Check, distance_bound, pooled
from ampc.samplers.default.local_posterior import LocalPosterior
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.samplers.loop import Trial

# A miss is scaled to what a draw of average variance would show, by no less or more than this.
LEAST_SCALING, MOST_SCALING = 0.1, 2
# The solver's noise is measured so roughly that it may explain misses of this many times its size.
NOISE_MARGIN = 1.5


@frozen(eq=False)
class _Round:
    check: Check  # of the runs that count
    scores: Array  # of the plain draws
    differences: Array  # at those, and infinite where the model failed
    misses: Array  # of their residuals
    kept: Array  # the chance that each would be among the final draws


@define(eq=False)
class Tests:
    """Plain draws from the surrogate's posterior always count.

    A run that was aimed elsewhere counts only if a reliable variance shows it to be a fair test: one that is
    not far easier than an average draw. So no policy can flatter the check.
    """

    scored: ScoredRuns
    plain_only: bool = False
    errors: list[float] = Factory(list)  # each round's largest, in units of the noise
    runs: int = 0  # those that did not count too
    _rounds: list[_Round] = Factory(list)
    _windows: list[tuple[float, Check]] = Factory(list)  # from each round on, with the divergence's bound

    def __len__(self) -> int:
        return len(self._rounds)

    def trusts_variance(self, local: LocalPosterior) -> bool:
        return local.surrogate.reliable_variance and not (self.plain_only or self.scored.jitter)

    def trial(
        self,
        local: LocalPosterior,
        draws: Array,
        plain: Array,
        aimed: Array,
        rng: np.random.Generator,
        weights: Array | float = 1.0,
        kept: Array | float = 1.0,
    ) -> Trial[Indices]:
        """Runs that test a surrogate with these `draws`. The `plain` ones may have importance `weights`."""
        points = np.r_[plain, aimed]
        factors = np.r_[np.sqrt(weights) * np.ones(len(plain)), np.zeros(len(aimed))]
        if self.trusts_variance(local):
            at_points, at_draws = np.split(local.variance(np.r_[points, draws]), [len(points)])
            ratios = np.sqrt(at_draws.mean() / at_points)
            factors = np.where(factors, ratios.clip(1, MOST_SCALING), ratios.clip(LEAST_SCALING))
            factors[factors > MOST_SCALING] = 0
        own_error = local.error_by_halves(draws, rng) if self.scored.jitter else None
        chances = np.r_[kept * np.ones(len(plain)), np.full(len(aimed), np.nan)]
        return Trial(points, partial(self._enter, local, len(self.scored), chances, factors, own_error))

    def by_divergence(self, fewest: float) -> Check:
        """The last few rounds' tests, at least `fewest` if possible: as many as give the lowest bound."""
        long_enough = [window for window in self._windows if window[1].runs >= fewest] or self._windows[:1]
        return min(long_enough, key=lambda window: window[0], default=(0, Check([], [])))[1]

    def by_distance(self) -> Check:
        """Likewise for the gap between distribution functions, which only plain draws can bound."""
        checks = []
        for first, (_, check) in enumerate(self._windows):
            plain = zip(
                *((each.differences, each.scores, each.kept) for each in self._rounds[first:]), strict=True
            )
            checks.append(evolve(check, distance_upper=distance_bound(*map(np.concatenate, plain))))
        return min(checks, key=lambda check: check.distance_upper, default=Check([], []))

    @property
    def counted(self) -> int:
        return self._windows[0][1].runs if self._windows else 0

    @property
    def last_differences(self) -> Array:
        return self._rounds[-1].check.differences if self._rounds else np.empty(0)

    @property
    def last_misses(self) -> Array:
        """Those of the residuals at the last two rounds' plain draws."""
        return np.concatenate([each.misses for each in self._rounds[-2:]])

    def _enter(
        self,
        local: LocalPosterior,
        known: int,
        kept: Array,
        factors: Array,
        own_error: float | None,
        runs: Indices,
    ) -> None:
        scored, likelihood = self.scored, self.scored.likelihood
        fresh = runs >= known  # a run made before is no test
        runs, factors, kept, is_plain = runs[fresh], factors[fresh], kept[fresh], np.isfinite(kept[fresh])
        self.runs += len(runs)
        if not (worked := scored.usable[runs]).any():
            return
        predicted = local.residuals(scored.points[runs])
        misses = scored.residuals(runs) - predicted
        sizes = misses / likelihood.scales(scored.residual(local.best_run(scored)))
        self.errors.append(float(abs(sizes[worked]).max()))
        if own_error is not None and (worked & is_plain).any():
            factors = factors * _share_of_surrogate(sizes[worked & is_plain], own_error, scored.jitter)
        # The miss is scaled, not Δ, which grows with the square of a large one.
        usual = predicted + factors[:, None] * misses
        differences = likelihood.log_density(predicted) - likelihood.log_density(usual)
        errors = np.fmax.reduce(abs(likelihood.outputs(predicted) - likelihood.outputs(usual)), axis=1)
        counts = worked & (factors > 0) & ~(kept < 0.5)
        self._rounds.append(
            _Round(
                Check(differences[counts], errors[counts]),
                scored.scores[runs[is_plain]],
                np.where(worked, differences, np.inf)[is_plain],
                misses[worked & is_plain],
                kept[is_plain],
            )
        )
        checks = [each.check for each in self._rounds]
        self._windows = [(check.kl_upper, check) for check in (pooled(checks[i:]) for i in range(len(self)))]


def _share_of_surrogate(misses: Array, own_error: float, jitter: float) -> float:
    """The share of a noisy model's misses that is the surrogate's: its scatter, and any bias that shows."""
    square = (misses**2).sum(axis=1).mean()
    bias = max(0, square - (NOISE_MARGIN * jitter) ** 2)
    return float(np.sqrt(min(1, (own_error**2 + bias) / square)))
