"""The paper's Algorithm 3: adaptive multi-fidelity polynomial chaos."""

from collections.abc import Iterator

import numpy as np
from attrs import evolve, field, frozen, validators

from ampc._support.arrays import Array
from ampc._support.limits import refuse_beyond_memory
from ampc._support.validators import positive, whole
from ampc.diagnostics.history import History, Round
from ampc.evaluation.runs import OutOfRuns
from ampc.problem import Problem
from ampc.refinement.ball import ShrinkingBall
from ampc.refinement.base import RefinementState, selected
from ampc.samplers.base import Job, Options, Outcome, Sampler
from ampc.samplers.mcmc.chains import warm_up
from ampc.samplers.mcmc.metropolis import metropolis_hastings, proposed
from ampc.samplers.mcmc.proposals.base import Proposal
from ampc.samplers.mcmc.proposals.walks import AdaptiveMetropolis
from ampc.samplers.paper.finishing import finish
from ampc.samplers.paper.offline import check_size, fit_offline, successes
from ampc.samplers.posterior import surrogate_posterior
from ampc.surrogates.base import Surrogate
from ampc.surrogates.chaos.design import design_size
from ampc.surrogates.chaos.expansion import PolynomialChaos
from ampc.surrogates.multi_fidelity import MultiFidelity

# Enough walkers to tune a proposal, which is all that they are for.
_WALKERS = 24
# A policy sees about this many of a subchain's states. More would only repeat their neighbours.
_POLICY_DRAWS = 500


@frozen(eq=False)
class _Stage:
    """Where the algorithm stands after a round, or after its subchain if `max_runs` ended it there."""

    surrogate: Surrogate
    proposal: Proposal
    states: Array
    round: Round | None = None


@frozen
class AMPC(Sampler):
    """The paper's Algorithm 3, with the paper's defaults.

    It fits an expansion over the prior, then alternates chains on it with corrections near their
    ends. The result's `draws` come afresh from the last surrogate, and `history` keeps the literal chain.

    Args:
        order: N, the order of the prior-based expansion. It also sets the number of offline runs.
        correction_order: N_C. A refinement runs the model twice for each term of this order.
        subchain: m, the states in each round.
        rounds: I_max.
        threshold: ε. A round refines if its largest error, in the outputs' units, is above this.
        upper_threshold: ε₀. The ball shrinks after a refinement whose error was at most this.
        radius: The first R: a share of a uniform prior's width, and otherwise in normal scores.
        shrink: ρ, by which the ball shrinks.
        tune: Whether a warm-up tunes the proposal before each subchain. The paper has none.

    Examples:
        >>> import ampc
        >>> from scipy import stats
        >>> noise = ampc.GaussianNoise(sd=0.1)
        >>> problem = ampc.Problem(lambda p: [p[0], 2 * p[0]], {"slope": stats.norm(0, 5)}, [2.1, 4], noise)
        >>> result = ampc.sample(problem, sampler=ampc.AMPC(order=1, rounds=2), rng=0, progress=False)
        >>> print(result["slope"].mean().round(1))
        2.0
    """

    order: int = field(default=3, validator=whole(1))
    correction_order: int = field(default=2, kw_only=True, validator=whole(0))
    subchain: int = field(default=5000, kw_only=True, validator=whole(2))
    rounds: int = field(default=10, kw_only=True, validator=whole(1))
    threshold: float = field(default=1e-3, kw_only=True, validator=positive())
    upper_threshold: float = field(default=0.1, kw_only=True, validator=positive())
    radius: float = field(default=0.1, kw_only=True, validator=positive())
    shrink: float = field(default=0.5, kw_only=True, validator=positive(most=1))
    tune: bool = field(default=True, kw_only=True, validator=validators.instance_of(bool))

    def _validate(self, problem: Problem, options: Options) -> None:
        check_size(problem, self.order, options.surrogate)
        check_size(problem, self.correction_order)
        what = f"rounds={self.rounds:,} of subchain={self.subchain:,} states"
        refuse_beyond_memory(what, self.rounds * self.subchain * problem.prior.size, "lower either")
        if options.refinement is not None and self._ball != ShrinkingBall(threshold=self.threshold):
            raise ValueError(
                f"refinement={options.refinement!r} replaces the ball that AMPC's radius, shrink and "
                "upper_threshold describe: leave those out, or the policy"
            )

    def _run(self, job: Job) -> Outcome:
        offline = fit_offline(job, self.order)
        starts = job.options.start if len(job.options.start) else offline.points
        start = starts[[surrogate_posterior(job.problem, offline.surrogate)(starts).argmax()]]
        stages = list(self._stages(job, offline.surrogate, start))
        last = stages[-1]
        outcome = finish(job, last.surrogate, last.proposal, last.states[len(last.states) // 2 :])
        history = History(
            rounds=tuple(stage.round for stage in stages if stage.round),
            chain=job.problem.prior.to_user(np.concatenate([stage.states for stage in stages])),
        )
        faults = outcome.faults + self._idle(history, outcome)
        return evolve(outcome, history=history, faults=faults, notes=outcome.notes + offline.notes)

    def _idle(self, history: History, outcome: Outcome) -> tuple[str, ...]:
        """Why a check failed, if the threshold is too coarse for outputs of this size."""
        largest = max((each.error for each in history.rounds), default=np.inf)
        if largest > self.threshold or outcome.out_of_runs or outcome.check is None or outcome.check.passed:
            return ()
        return (
            f"No round refined the surrogate: its largest error, {largest:.2g}, was under "
            f"threshold={self.threshold:g}, which is in the outputs' units. "
            "Set that well under the noise's sd.",
        )

    def _stages(self, job: Job, surrogate: Surrogate, state: Array) -> Iterator[_Stage]:
        """Algorithm 3, by its line numbers. A state is one row of standard coordinates."""
        problem, evaluator, rng = job.problem, job.evaluator, job.rng
        proposal = job.options.proposal or AdaptiveMetropolis()
        policy = job.options.refinement or self._ball
        errors: tuple[float, ...] = ()
        posterior = surrogate_posterior(problem, surrogate, state)
        for _ in range(self.rounds):
            if self.tune:
                warm = warm_up(posterior, proposal, state, _WALKERS, rng)
                proposal, state = warm.proposal, warm.walkers[:1]
            # 3: a subchain on the surrogate.
            states = metropolis_hastings(posterior, proposal, state, self.subchain - 1, rng).points[0]
            # 4: a candidate.
            candidate, log_ratio = proposed(proposal, states[-1:], rng)
            pair = np.r_[states[-1:], candidate]
            ran = pair[problem.prior.space.contains(pair)]
            radius = policy.radius_after(errors) if isinstance(policy, ShrinkingBall) else np.nan
            try:
                # 4, 5: the true model picks y from the two.
                outputs = evaluator.run(ran, "online").outputs
                true = problem.prior.space.log_density(ran) + problem.likelihood.log_likelihood(outputs)
                y = int(len(ran) == 2 and _accepts(true, log_ratio, rng))
                # 6: the surrogate's error there.
                errors += (_error(problem, outputs[y], surrogate.predict(ran[[y]])[0]),)
                job.progress.update(error=errors[-1])
                # 7 to 10: a correction near y. The ball works out its own radius from the errors.
                if errors[-1] > self.threshold:
                    points = selected(policy, self._standing(job, states, surrogate, ran[y], errors), rng)
                    points = points[problem.prior.space.allows(points)]
                    surrogate = self._corrected(job, surrogate, points)
                    posterior, ran = surrogate_posterior(problem, surrogate, ran[[y]]), np.r_[ran, points]
            except OutOfRuns:
                yield _Stage(surrogate, proposal, states)
                return
            # 11 to 17: the corrected surrogate accepts or rejects the candidate.
            state = pair[[int(_accepts(posterior(pair), log_ratio, rng))]]
            record = Round(
                runs=evaluator.spent, error=errors[-1], points=problem.prior.to_user(ran), radius=radius
            )
            yield _Stage(surrogate, proposal, np.r_[states, state], record)

    def _corrected(self, job: Job, surrogate: Surrogate, points: Array) -> Surrogate:
        """Algorithm 2, on those of the points where the model runs."""
        points, outputs = successes(job.evaluator.run(points, "online"))
        if not len(points):
            return surrogate
        chosen = job.options.surrogate
        if isinstance(chosen, MultiFidelity):
            return MultiFidelity(surrogate, chosen.correction.focus(points)).correct(points, outputs)
        return MultiFidelity(surrogate, PolynomialChaos(self.correction_order)).correct(points, outputs)

    def _standing(
        self, job: Job, states: Array, surrogate: Surrogate, centre: Array, errors: tuple[float, ...]
    ) -> RefinementState:
        space = job.problem.prior.space
        return RefinementState(
            draws=states[:: 1 + len(states) // _POLICY_DRAWS],
            surrogate=surrogate,
            run_points=job.evaluator.runs.points,
            centre=centre,
            errors=errors,
            count=design_size(space.size, self.correction_order),
            space=space,
        )

    @property
    def _ball(self) -> ShrinkingBall:
        return ShrinkingBall(self.radius, self.shrink, self.threshold, self.upper_threshold)


def _accepts(densities: Array, log_ratio: Array, rng: np.random.Generator) -> bool:
    """The Metropolis–Hastings test, on the log densities of a state and its candidate."""
    return bool(densities[1] + log_ratio.item() > densities[0] - rng.standard_exponential())


def _error(problem: Problem, true: Array, predicted: Array) -> float:
    """The paper's err over the observed outputs, which is infinite if the run failed."""
    error = abs(true - predicted)[problem.likelihood.observed].max()
    return float(error) if np.isfinite(error) else np.inf
