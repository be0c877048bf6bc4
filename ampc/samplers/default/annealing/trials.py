"""Runs at plain draws of the surrogate's posterior, which bound its distance from the true one."""

import numpy as np
from attrs import Factory, define

from ampc._support.arrays import Array
from ampc.diagnostics.check import Check, distance_bound
from ampc.samplers.default.refine.local_posterior import LocalPosterior
from ampc.samplers.default.scored_runs import ScoredRuns


@define(eq=False)
class Trials:
    scored: ScoredRuns
    check: Check = Factory(lambda: Check([], []))  # of the last few rounds: as many as give the lowest bound
    misses: list[float] = Factory(list)  # each round's largest, in units of the noise
    _rounds: list[tuple[Array, Array, Array]] = Factory(list)  # scores, differences and errors

    def run(self, local: LocalPosterior, plain: Array, others: Array) -> None:
        """The `others` go in the same batch, and only teach the next surrogate."""
        scored, likelihood, known = self.scored, self.scored.likelihood, len(self.scored)
        indices = scored.run(np.r_[plain, others], "refine")[: len(plain)]
        if not (fresh := indices >= known).any():
            return
        predicted, true = local.residuals(plain[fresh]), scored.residuals(indices[fresh])
        scales = likelihood.scales(scored.residual(int(scored.costs.argmin())))
        self.misses.append(float(np.nan_to_num(abs(predicted - true) / scales).max()))
        true = predicted + local.error_share(plain[fresh], scored.jitter)[:, None] * (true - predicted)
        errors = np.fmax.reduce(abs(likelihood.outputs(predicted) - likelihood.outputs(true)), axis=1)
        differences = likelihood.log_density(predicted) - likelihood.log_density(true)
        self._rounds.append((scored.scores[indices[fresh]], differences, errors))
        self.check = min(map(self._since, range(len(self._rounds))), key=lambda check: check.distance_upper)

    def _since(self, first: int) -> Check:
        scores, differences, errors = map(np.concatenate, zip(*self._rounds[first:], strict=True))
        worked = np.isfinite(differences)  # a failure moves the distribution functions, and has no Δ
        return Check(differences[worked], errors[worked], distance_bound(differences, scores))
