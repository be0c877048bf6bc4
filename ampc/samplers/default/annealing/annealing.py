"""The second stage, which takes over where a surrogate for each mode does not pass."""

from collections.abc import Callable

import numpy as np

from ampc._support.arrays import Indices
from ampc.diagnostics.check import DISTANCE_LIMIT
from ampc.diagnostics.mixing import R_HAT_LIMIT, r_hat
from ampc.refinement.base import RefinementState, selected
from ampc.samplers.base import Job, Outcome
from ampc.samplers.default.annealing.everywhere import PARTICLES, annealed, around, fit_everywhere
from ampc.samplers.default.annealing.hidden_mass import HiddenMass
from ampc.samplers.default.checks import Tests
from ampc.samplers.default.drawing import outcome_of
from ampc.samplers.default.local_posterior import CombinedPosterior
from ampc.samplers.default.pace import Pace
from ampc.samplers.default.refine.fitting import Fitter
from ampc.samplers.default.refine.modes import Modes
from ampc.samplers.default.scored_runs import MOST_RUNS
from ampc.samplers.loop import Stage, Trial
from ampc.samplers.mcmc.chains import CHAINS, DRAWS
from ampc.samplers.mcmc.mixture import Mixture
from ampc.samplers.mcmc.proposals.base import Proposal
from ampc.samplers.mcmc.proposals.mixture import MixtureProposal
from ampc.samplers.mcmc.tempering import Population, resample

# With more parameters, no affordable number of moves takes particles from the prior to the posterior.
MOST_PARAMETERS = 30
# The final draws get so many moves at each temperature.
FINAL_MOVES = 24
# They come only from a surrogate with this share of believable draws, so that a few populations suffice.
BELIEVED = 0.5
# A round has at least this many runs, and this share of all so far.
FEWEST, GROWTH = 40, 1 / 9
# This share of them go where the surrogate may lack mass, and as many where the policy chooses.
AIMED = 0.2
# Particles have lost a mode if they cover under FOUND of its draws in LOST rounds in a row. This share of
# them then starts in it.
FOUND, LOST, RESTARTED = 0.2, 3, 0.1
# It is allowed so many runs, and so many for each parameter, before it must show progress.
ALLOWED, ALLOWED_PER_PARAMETER = 600, 150
# Until those are spent it aims lower than the check's limit, down to this share, as a margin for unseen arms.
STRICTEST = 0.6


class Annealing(Stage[Indices]):
    """One surrogate of all the runs, and particles that are tempered onto it afresh in every round.

    No round inherits particles from the last, so an arm that one surrogate lacked can appear in the next.
    A false optimum draws runs to itself at every temperature, until they remove it.
    """

    def __init__(self, job: Job, fitter: Fitter, modes: Modes, record: Callable[[int, float], None]) -> None:
        self.job, self.scored, self.policy, self.modes = job, fitter.scored, fitter.policy, modes
        self._tests = Tests(self.scored, plain_only=True)
        self._hidden, self._pace = HiddenMass(self.scored), Pace()
        self._record, self._known = record, 0
        self._unseen = np.zeros(len(modes.each), dtype=int)  # for how many rounds particles have missed each
        self._final: Population | None = None
        self._believed = 0.0  # the share of the surrogate's draws that are kept
        self._confirmed = False  # whether the final draws have been tested themselves
        focus = np.concatenate([mode.heated for mode in modes.each])
        self._local = fit_everywhere(self.scored, fitter.surrogate, focus)
        self.check = self._tests.by_distance()
        self.sample()

    @property
    def posterior(self) -> CombinedPosterior:
        return CombinedPosterior((self._local,))

    @property
    def finished(self) -> bool:
        aim = DISTANCE_LIMIT * np.clip(self._pace.spent / self._allowed, STRICTEST, 1)
        return self._believed > BELIEVED and self._hidden.is_slight and self.check.distance_upper < aim

    def choose(self) -> Trial[Indices] | None:
        scored, local, rng, space = self.scored, self._local, self.job.rng, self.scored.space
        self._known = len(scored)
        if self._final:
            plain = space.from_scores(rng.permutation(self._final.scores)[: scored.whole_batches(FEWEST)])
            self._confirmed, tested = True, self._confirmed
            return None if tested else self._tests.trial(local, plain, plain, plain[:0], rng)
        if self._pace.has_stalled(self._allowed, MOST_RUNS):
            return None
        count = scored.whole_batches(max(FEWEST, int(GROWTH * len(scored))))
        state = RefinementState(
            draws=self._focus,
            surrogate=local.surrogate,
            run_points=local.run_points,
            centre=scored.points[scored.costs.argmin()],
            errors=tuple(self._tests.errors),
            count=round(AIMED * count),
            space=space,
        )
        unsure = self._hidden.explore(local, self._population, self._start, state.count, rng)
        aimed = np.r_[selected(self.policy, state, rng), unsure]
        plain = space.from_scores(self._population.scores[: max(count - len(aimed), count // 2)])
        kept = self._hidden.belief(plain)
        self._believed = float(kept.mean())
        return self._tests.trial(local, plain, plain, aimed, rng, kept=kept)

    def fit(self) -> None:
        """A refit can bring a new false optimum, so a surrogate that has passed is kept."""
        self.check = self._tests.by_distance()
        self._pace.enter(len(self.scored) - self._known, min(self.check.distance_upper, 1) / DISTANCE_LIMIT)
        self._record(self._known, self.check.kl_divergence)
        if not self.finished:
            self._final, self._confirmed, self._believed = None, False, 0.0
            self._local = fit_everywhere(self.scored, self._local.surrogate, self._focus)

    def sample(self) -> None:
        if self.finished:
            self._final = self._final or self._final_draws()
            return
        space = self.scored.space
        self._population = annealed(self._local, self._start, self.job.rng)
        self._focus = space.from_scores(np.concatenate(self._population.stages[-2:]))
        # A mode too narrow for particles to find gets some of its own from then on.
        found = Mixture.fit(self._population.scores)
        seen = [found.covers(space.to_scores(mode.draws)).mean() > FOUND for mode in self.modes.each]
        self._unseen = np.where(seen & (self._unseen < LOST), 0, self._unseen + 1)

    def draw(self) -> tuple[Outcome, Proposal]:
        job, space, final = self.job, self.scored.space, self._final or self._final_draws()
        points = space.from_scores(final.scores[: np.prod(self._shape)]).reshape(*self._shape, -1)
        particles = job.rng.permutation(final.scores)[: 2 * PARTICLES]
        proposal = job.options.proposal or MixtureProposal(space, Mixture.fit(particles), particles)
        return outcome_of(job, self.posterior, points, final, self.check), proposal

    @property
    def _allowed(self) -> int:
        return ALLOWED + ALLOWED_PER_PARAMETER * self.scored.space.size

    @property
    def _shape(self) -> tuple[int, int]:
        options = self.job.options
        return (CHAINS, DRAWS) if options.exact else (options.chains or CHAINS, options.draws or DRAWS)

    @property
    def _start(self) -> Mixture:
        space, modes = self.scored.space, self.modes.each
        lost = [mode.mixture for mode, unseen in zip(modes, self._unseen, strict=True) if unseen >= LOST]
        wide = around([space.to_scores(mode.heated) for mode in modes])
        return Mixture.joined([wide, *lost], np.r_[1, np.full(len(lost), RESTARTED / max(1, len(lost)))])

    def _final_draws(self) -> Population:
        """Populations that are tempered apart, end to end, so that R-hat compares independent answers."""
        job, share = self.job, -(-int(np.prod(self._shape)) // CHAINS)
        job.progress.update(phase="draw")
        for effort in (1, 2) if self.finished else (1,):
            parts = [
                self._believable(effort * max(DRAWS, share), effort * FINAL_MOVES) for _ in range(CHAINS)
            ]
            # The density stands for the noise's unknowns, which follow the misfit.
            log_density = self.posterior.log_density_of_scores
            columns = np.array([np.c_[part.scores, log_density(part.scores)] for part in parts])
            if r_hat(columns).max() < (1 + R_HAT_LIMIT) / 2:
                break
        masses = np.array([part.log_mass for part in parts])
        scores = np.concatenate([part.scores[:share] for part in parts])
        return Population(scores, float(masses.mean()), float(masses.std(ddof=1) / np.sqrt(CHAINS)))

    def _believable(self, count: int, moves: int) -> Population:
        """A population without the draws that are not believed. Where many are not, it is larger at first."""
        job, believed = self.job, self._believed if self._believed > BELIEVED else 1.0
        whole = annealed(
            self._local, self._start, job.rng, int(count / believed), moves, job.options.proposal
        )
        if self._believed <= BELIEVED:
            return whole
        kept = self._hidden.belief(self.scored.space.from_scores(whole.scores))
        scores = whole.scores[resample(kept / kept.sum(), count, job.rng)]
        return Population(scores, whole.log_mass + np.log(kept.mean()), whole.log_mass_error)
