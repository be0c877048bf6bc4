"""The loop that takes over where a surrogate for each mode does not pass."""

import numpy as np

from ampc._support.arrays import Array
from ampc.diagnostics.check import DISTANCE_LIMIT
from ampc.diagnostics.history import Round
from ampc.refinement.base import RefinementState, selected
from ampc.samplers.base import Job, Outcome
from ampc.samplers.default.annealing.particles import ArmMoves
from ampc.samplers.default.annealing.reference import reference
from ampc.samplers.default.annealing.surrogate import fit_everywhere
from ampc.samplers.default.annealing.trials import Trials
from ampc.samplers.default.annealing.unknowns import Unknowns
from ampc.samplers.default.drawing import outcome_of
from ampc.samplers.default.refine.audit import OUTSIDE
from ampc.samplers.default.refine.fitting import Fitter
from ampc.samplers.default.refine.local_posterior import CombinedPosterior
from ampc.samplers.default.refine.modes import Modes
from ampc.samplers.default.refine.refinement import has_stalled, round_of
from ampc.samplers.mcmc.chains import CHAINS, DRAWS
from ampc.samplers.mcmc.mixture import Mixture
from ampc.samplers.mcmc.proposals.base import Proposal
from ampc.samplers.mcmc.proposals.mixture import MixtureProposal
from ampc.samplers.mcmc.tempering import Population, temper

# Particles in a round, and their moves at each temperature. The final draws get more of both.
PARTICLES, MOVES, FINAL_MOVES = 1000, 16, 24
# Those moves suffice for this many parameters. With over MOST_PARAMETERS, no affordable number of them does.
PER_MOVES, MOST_PARAMETERS = 10, 30
# A round has at least this many runs, and this share of all so far.
FEWEST, GROWTH = 40, 1 / 9
# Of those, these shares go where the surrogate may lack mass, and where the policy chooses.
EXPLORING, CHOSEN = 0.2, 0.2
# The loop goes on while the surrogate's errors could hide this share of the mass. A model with cliffs keeps
# its variance high everywhere, so it is enough that so many runs have looked for that mass.
HIDDEN, EXPLORATIONS = 0.03, 160
# So many runs test the mass outside the modes.
AUDITED = 12
# Particles have lost a mode if they cover under this share of its draws, in so many rounds in a row.
FOUND, LOST = 0.2, 3
# The loop gets this many runs, and so many for each parameter, before it must show progress.
FIRST_CHANCE, CHANCE_PER_PARAMETER = 600, 150


class Annealing:
    """One surrogate of all the runs, and particles that are tempered onto it afresh in every round.

    No round inherits particles from the last, so an arm that one surrogate lacked can appear in the next.
    A false optimum draws runs to itself at every temperature, until they remove it.
    """

    def __init__(self, job: Job, fitter: Fitter, modes: Modes, rounds: list[Round]) -> None:
        self.job, self.scored, self.policy, self.modes = job, fitter.scored, fitter.policy, modes
        self.rounds, self._trials = rounds, Trials(self.scored)
        self._local = fit_everywhere(
            self.scored, fitter.surrogate, np.concatenate([m.heated for m in modes.each])
        )
        self.hidden = np.inf  # the share of the mass that may lie where the surrogate is unsure
        self._explorations = 0
        self._unseen = np.zeros(len(modes.each), dtype=int)  # for how many rounds particles have missed each

    @property
    def posterior(self) -> CombinedPosterior:
        return CombinedPosterior((self._local,))

    @property
    def finished(self) -> bool:
        explored = self.hidden < HIDDEN or self._explorations >= EXPLORATIONS
        return explored and self._trials.check.distance_upper < DISTANCE_LIMIT

    def beyond_modes(self) -> tuple[float, Array]:
        """The share of the particles outside the modes, unless true runs refute them, and those particles."""
        scored, space = self.scored, self.scored.space
        scores, outside = self._tempered(PARTICLES, MOVES).scores, np.ones(PARTICLES, dtype=bool)
        for mode in self.modes.each:
            edge = np.quantile(mode.mixture.log_density(space.to_scores(mode.draws)), OUTSIDE / 3)
            outside &= mode.mixture.log_density(scores) < edge
        points = space.from_scores(scores[outside])
        if outside.mean() < OUTSIDE:
            return 0.0, points
        tried = points[: scored.whole_batches(AUDITED)]
        true = scored.likelihood.log_density(scored.residuals(scored.run(tried, "check")))
        confirmed = outside.mean() * np.exp((true - self._local.log_likelihood(tried)).clip(max=1)).mean()
        return outside.mean() * (confirmed > OUTSIDE), points

    def run(self) -> tuple[Outcome, Proposal]:
        scored, progress = self.scored, list[tuple[int, float]]()
        while not has_stalled(progress, FIRST_CHANCE + CHANCE_PER_PARAMETER * scored.space.size):
            known, population = len(scored), self._tempered(PARTICLES, MOVES)
            stages = [scored.space.from_scores(stage) for stage in population.stages]
            unknowns = Unknowns.of(scored, self._local, population, self._start, self.job.rng)
            self.hidden = float(unknowns.shares.sum())
            self._trials.run(self._local, *self._chosen(stages, unknowns))
            self._note_lost(population)
            # A refit can bring a new false optimum, so the draws are those of a surrogate that was tested,
            # and are tested themselves.
            if final := self.finished and self._final():
                plain = self.job.rng.permutation(final.scores)[: scored.whole_batches(FEWEST)]
                self._trials.run(self._local, scored.space.from_scores(plain), plain[:0])
            self.rounds.append(round_of(self.job, scored, known, self._trials.check.kl_divergence))
            if final and self.finished:
                return self.draw(final)
            progress.append((len(self.rounds[-1].points), min(self._trials.check.distance_upper, 1)))
            self._local = fit_everywhere(scored, self._local.surrogate, np.concatenate(stages[-2:]))
        return self.draw()

    def draw(self, final: Population | None = None) -> tuple[Outcome, Proposal]:
        job, space, final = self.job, self.scored.space, final or self._final()
        points = space.from_scores(final.scores[: np.prod(self._shape)]).reshape(*self._shape, -1)
        particles = job.rng.permutation(final.scores)[: 2 * PARTICLES]
        proposal = job.options.proposal or MixtureProposal(space, Mixture.fit(particles), particles)
        return outcome_of(job, self.posterior, points, final, self._trials.check), proposal

    @property
    def _shape(self) -> tuple[int, int]:
        options = self.job.options
        return (CHAINS, DRAWS) if options.exact else (options.chains or CHAINS, options.draws or DRAWS)

    def _final(self) -> Population:
        """Populations that are tempered apart, end to end, so that R-hat compares independent answers."""
        self.job.progress.update(phase="draw")
        share = -(-int(np.prod(self._shape)) // CHAINS)
        parts = [
            self._tempered(max(DRAWS, share), FINAL_MOVES, self.job.options.proposal) for _ in range(CHAINS)
        ]
        masses = np.array([part.log_mass for part in parts])
        scores = np.concatenate([part.scores[:share] for part in parts])
        return Population(scores, float(masses.mean()), float(masses.std(ddof=1) / np.sqrt(CHAINS)))

    @property
    def _start(self) -> Mixture:
        space, modes = self.scored.space, self.modes.each
        lost = [mode.mixture for mode, unseen in zip(modes, self._unseen, strict=True) if unseen >= LOST]
        return reference([space.to_scores(mode.heated) for mode in modes], lost)

    def _tempered(self, count: int, moves: int, own: Proposal | None = None) -> Population:
        space, target = self.scored.space, self.posterior.log_density_of_scores
        return temper(
            target,
            self._start,
            count,
            self.job.rng,
            ArmMoves(space, own),
            moves * -(-space.size // PER_MOVES),
        )

    def _note_lost(self, population: Population) -> None:
        """A mode too narrow for particles to find gets some of its own from then on."""
        found, space = Mixture.fit(population.scores), self.scored.space
        seen = [found.covers(space.to_scores(mode.draws)).mean() > FOUND for mode in self.modes.each]
        self._unseen = np.where(seen & (self._unseen < LOST), 0, self._unseen + 1)

    def _chosen(self, stages: list[Array], unknowns: Unknowns) -> tuple[Array, Array]:
        """A round's plain draws, and its other points."""
        scored, rng = self.scored, self.job.rng
        count = scored.whole_batches(max(FEWEST, int(GROWTH * len(scored))))
        state = RefinementState(
            draws=np.concatenate(stages[-2:]),
            surrogate=self._local.surrogate,
            run_points=self._local.run_points,
            centre=scored.points[scored.costs.argmin()],
            errors=tuple(self._trials.misses),
            count=round(CHOSEN * count),
            space=scored.space,
        )
        unknown = unknowns.draw(round(EXPLORING * count), rng)
        self._explorations += len(unknown)
        others = np.r_[selected(self.policy, state, rng), unknown]
        return stages[-1][: max(count - len(others), count // 2)], others
