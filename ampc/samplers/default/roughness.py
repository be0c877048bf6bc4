"""A few runs that tell why a surrogate does not pass: noise in the model, or a jump."""

import numpy as np
from scipy.spatial.distance import cdist

from ampc._support.arrays import Array
from ampc._support.frame import Frame
from ampc.samplers.default.local_posterior import LocalPosterior
from ampc.samplers.default.scored_runs import ScoredRuns

# A surrogate that misses its own runs by this share of what it misses new ones by may be fitting noise.
UNLEARNED = 0.3
# So many runs get a neighbour on each side, this many spreads away: too near for a bend to show.
PAIRS, BESIDE = 3, 0.005
# Solver noise that gives a cost a smaller sd than this, in nats, is ignored.
NOTABLE = 0.02
# Noise in the model of over this share of the data's, for each output, is not averaged out.
MOST_JITTER = 0.4
# A jump is looked for by halving a gap so many times. It must keep this size, in units of the noise.
HALVINGS, JUMP = 10, 0.3


def may_be_noisy(local: LocalPosterior, errors: list[float]) -> bool:
    """Whether the surrogate bends sharply or misses its own runs, and a round has not halved its misses."""
    if len(errors) < 2 or errors[-1] < errors[-2] / 2:
        return False
    return not local.surrogate.reliable_variance or local.own_miss > UNLEARNED * errors[-1]


def is_too_noisy(scored: ScoredRuns) -> bool:
    return bool(scored.jitter > MOST_JITTER * np.sqrt(scored.likelihood.size))


def measure_jitter(scored: ScoredRuns, frame: Frame, rng: np.random.Generator) -> None:
    """Find the size of the solver's noise, once."""
    if scored.jitter_is_measured:
        return
    near = np.argsort(np.where(scored.usable, frame.distance(scored.points), np.inf))[:PAIRS]
    scored.evaluator.rule_out_stale_runs(scored.points[near])
    steps = BESIDE * (frame.colour(rng.standard_normal((len(near), scored.space.size))) - frame.centre)
    sides = scored.space.clip(np.r_[scored.points[near] + steps, scored.points[near] - steps])
    above, below = np.split(scored.residuals(scored.run(sides, "check")), 2)
    # A second difference has no slope in it, and six times the noise's variance.
    bends = (above + below - 2 * scored.residuals(near)) / scored.likelihood.scales(scored.residual(near[0]))
    scored.jitter = float(np.median(np.nan_to_num(np.linalg.norm(bends, axis=1))) / np.sqrt(6))
    scored.jitter *= scored.cost_jitter > NOTABLE
    scored.jitter_is_measured = True


def jump(scored: ScoredRuns, draws: Array) -> float:
    """The size of a jump among these draws, in units of the noise, or 0 if bisection finds none."""
    frame, usable = Frame.of(draws), np.flatnonzero(scored.usable)
    near = usable[np.argsort(frame.distance(scored.points[usable]))[: max(2, min(400, len(usable) // 2))]]
    whitened, scales = frame.whiten(scored.points[near]), scored.likelihood.scales(scored.residual(near[0]))
    design, residuals = np.c_[np.ones(len(near)), whitened], scored.residuals(near) / scales
    slopes = np.linalg.lstsq(design, residuals)[0]
    apart = cdist(whitened, whitened) + np.diag(np.full(len(near), np.inf))
    rest = residuals - design @ slopes
    # A smooth difference shrinks with the distance, so the root favours a close pair across a jump.
    steepest = (cdist(rest, rest) / np.sqrt(apart + 1e-300)).argmax()
    ends = [int(near[index]) for index in np.unravel_index(steepest, apart.shape)]

    scored.evaluator.rule_out_stale_runs(scored.points[ends])

    def gap(one: int, other: int) -> float:
        step = np.diff(frame.whiten(scored.points[[other, one]]), axis=0)[0]
        return float(
            np.linalg.norm((scored.residual(one) - scored.residual(other)) / scales - step @ slopes[1:])
        )

    for _ in range(HALVINGS):
        (middle,) = scored.run(scored.points[ends].mean(axis=0, keepdims=True), "check")
        if not scored.usable[middle]:
            return 0.0
        ends[int(gap(ends[0], middle) > gap(ends[1], middle))] = middle
    size = gap(*ends)
    return size if size > JUMP + 3 * scored.jitter else 0.0
