"""What can truthfully be said of an ensemble: how well it fits, and what chance has done to it."""

import numpy as np
from scipy import special

from ampc._support.words import counted
from ampc.samplers.base import Job, Outcome
from ampc.samplers.ensemble.members import Members
from ampc.samplers.ensemble.misfits import present_misfits

_NATURE = (
    "The ensemble smoother is exact only for a linear model with normal priors and noise, and no run can "
    "confirm its draws. It finds one mode, and may misjudge a curved or skewed posterior."
)
# Draws of the true posterior are accused of fitting poorly in one job of ten thousand.
_UNLIKELY = 1e-4
# An ensemble that has lost this share of its spread by chance has lost half its variance.
_COLLAPSED = 0.3
# Past this many prior sds, chance moves one parameter in twenty by a whole sd.
_DISPLACED = 0.5


def outcome_of(job: Job, members: Members, asked: int, done: int, rounds: int) -> Outcome:
    """For the members after `done` of the rounds, out of as many as were asked for."""
    likelihood = job.problem.likelihood
    fits = np.mean(present_misfits(likelihood, members.residuals) ** 2, axis=1)
    misfit = np.sqrt(np.median(fits))
    narrowing = max(0.0, 1 - members.decoys.std(axis=0, ddof=1).mean()) if done else 0.0
    shift = np.sqrt(np.mean(members.decoys.mean(axis=0) ** 2))
    sentences = [
        _NATURE,
        f"Its {counted(len(members), 'member')} miss the data by {misfit:.2f} times the noise.",
    ]
    if likelihood.level_names:
        sentences.append(
            "That noise was inferred from them, so it also covers what the smoother failed to fit."
        )
    if done:
        sentences.append(
            f"Chance correlations alone narrow a parameter by about {narrowing:.0%}, and move its mean by "
            f"about {shift:.2f} of its prior sd."
        )
    faults, cautions = [], []
    if done < rounds:
        faults.append(
            f"It made {done} of its {counted(rounds, 'round')}, so the data have not had their full weight. "
            f"All of them take {asked * (rounds + 1):,} runs, and enough members that the model can run."
        )
    elif special.chdtrc(likelihood.size, likelihood.size * misfit**2) < _UNLIKELY:
        cautions.append(
            f"The members miss the data by {misfit:.3g} times the noise, which draws of the posterior would "
            "not. Raise rounds=, or check the noise, the model and the prior's range."
        )
    if narrowing > _COLLAPSED:
        cautions.append(
            f"The ensemble is too small for these data: chance alone narrows a parameter by {narrowing:.0%}, "
            "so every interval is too short. Raise members=."
        )
    if shift > _DISPLACED:
        cautions.append(
            f"Chance alone moves a parameter's mean by {shift:.2g} of its prior sd, so a smaller change in "
            "one parameter means nothing. Raise members=, or give the prior the correlations that it lacks."
        )
    if done and (lost := asked - len(members)):
        cautions.append(
            f"{lost:,} of the {asked:,} members were dropped, as their runs failed or missed the data wildly."
        )
    return Outcome(
        points=members.points[None],
        levels=likelihood.draw_levels(members.residuals, job.rng)[None],
        predict=members.outputs_at,
        check=None,
        approximate=" ".join(sentences),
        faults=tuple(faults),
        cautions=tuple(cautions),
    )
