"""What the draws predict for the data, fitted or held out."""

import math
from typing import Any

import numpy as np
from attrs import asdict, evolve, frozen, has

from ampc._support.arrays import Array
from ampc.forecasting.draws import MOST_PREDICTIONS, Draws, predicted, thinned
from ampc.forecasting.stage import Forecasts
from ampc.noise.likelihood import Likelihood
from ampc.priors.distributions import is_distribution
from ampc.problem import Problem
from ampc.result.comparison import Comparison
from ampc.result.fields import Field
from ampc.result.forecast import Forecast
from ampc.result.predictive import Predictive
from ampc.samplers.base import Job, Outcome

# So many draws give a datum's influence to a few percent. Over 10,000 data get fewer, for memory's sake.
_ENOUGH, _MOST_NUMBERS, _LEAST = 1000, 10_000_000, 20
_AT_ONCE = 1_000_000
# Influence on a field is judged at this many of its points, and on no more draws than this.
_FIELD_POINTS, _FIELD_NUMBERS = 100, 40_000_000
# A surrogate that misses by more than this share of a prediction's sd spoils its scores.
_TOLERABLE = 0.3


@frozen(eq=False)
class Predictions:
    """Flat rows at every `thin`-th draw."""

    thin: int
    outputs: Array
    observations: Array | None
    terms: Array | None
    scores: Array | None

    @classmethod
    def of(cls, job: Job, outcome: Outcome, thin: int) -> "Predictions":
        likelihood, levels, points = (
            job.problem.likelihood,
            thinned(outcome.levels, thin),
            thinned(outcome.points, thin),
        )
        whole: list[Any] = [np.empty((len(points), job.problem.data.size)) for _ in range(4)]
        # A few rows at a time, since a noise makes several copies of what it is given.
        for rows in np.array_split(
            np.arange(len(points)), min(len(points), math.ceil(whole[0].size / _AT_ONCE))
        ):
            outputs = predicted(outcome, points[rows])
            with np.errstate(all="ignore"):
                made = (
                    outputs,
                    likelihood.simulate(outputs, levels[rows], job.rng),
                    likelihood.pointwise(outputs, levels[rows]),
                    likelihood.normal_scores(outputs, levels[rows]),
                )
            for kind, block in enumerate(made):
                if block is None:
                    whole[kind] = None
                else:
                    whole[kind][rows] = block
        return cls(thin, *whole)

    @classmethod
    def kept(cls, job: Job, outcome: Outcome) -> "Predictions":
        """Those that a result holds."""
        chains, draws, _ = outcome.points.shape
        return cls.of(
            job, outcome, math.ceil(draws / max(1, MOST_PREDICTIONS // (chains * job.problem.data.size)))
        )

    def predictive(self, job: Job, outcome: Outcome) -> Predictive:
        data = job.problem.data

        def shaped(rows: Array) -> Array:
            return np.where(np.isnan(data), np.nan, rows.reshape(len(outcome.points), -1, *data.shape))

        exact = outcome.check is None and outcome.reduction is None and self._were_run(job, outcome)
        return Predictive(
            outputs=shaped(self.outputs),
            observations=None if self.observations is None else shaped(self.observations),
            log_likelihood=None if self.terms is None else shaped(self.terms),
            thin=self.thin,
            source="model" if exact else "surrogate",
        )

    def _were_run(self, job: Job, outcome: Outcome) -> bool:
        """Whether the outputs are the true model's own."""
        runs, observed = job.evaluator.runs, job.problem.likelihood.observed
        index = {point.tobytes(): row for row, point in enumerate(runs.points)}
        rows = [index.get(point.tobytes(), -1) for point in thinned(outcome.points, self.thin)]
        return min(rows) >= 0 and np.array_equal(runs.outputs[rows][:, observed], self.outputs[:, observed])


def comparisons(
    job: Job,
    outcome: Outcome,
    kept: Predictions,
    scalars: Array,
    fields: dict[str, Field],
    forecasts: Forecasts,
) -> dict[str, Comparison]:
    problem, count = job.problem, math.prod(outcome.points.shape[:2])
    wanted = max(_LEAST, min(_ENOUGH, _MOST_NUMBERS // problem.data.size))
    thin = max(1, count // wanted)
    made = kept if kept.thin <= thin else Predictions.of(job, outcome, thin)
    parameters = np.hstack(
        [thinned(scalars, made.thin), *_field_points(fields, Draws(outcome).kept(made.thin))]
    )
    found = {}
    for key, columns in problem._layout.slices.items():
        observations, own, terms = (
            None if each is None else each[:, columns]
            for each in (made.observations, made.scores, made.terms)
        )
        data = problem.data.ravel()[columns].reshape(problem._layout.shapes[key])
        found[key] = Comparison.of(
            data, made.outputs[:, columns], observations, scores=own, terms=terms, parameters=parameters
        )
    for key in problem._held_out:
        found[key] = _held_out(job, outcome, key, forecasts.found[key])
    return found


def _field_points(fields: dict[str, Field], rows: np.ndarray) -> list[Array]:
    """Each field's draws at a few points. Where that would take long, its informed coordinates stand in."""
    columns = []
    for field in fields.values():
        if len(rows) * field.size > _FIELD_NUMBERS and field.source.basis is not None:
            columns.append(field.source.coordinates[rows])
            continue
        blocks = np.array_split(rows, math.ceil(len(rows) * field.size / MOST_PREDICTIONS))
        step = math.ceil(field.size / _FIELD_POINTS)
        values = np.concatenate([field.source.values(each)[:, ::step] for each in blocks if len(each)])
        columns.append(np.log(values) if field.source.log else values)
    return columns


def _held_out(job: Job, outcome: Outcome, key: str, forecast: Forecast) -> Comparison:
    held = job.problem._held_out[key]
    likelihood, step = held.likelihood, math.ceil(forecast._count * forecast._size / _MOST_NUMBERS)
    outputs = np.hstack([block[::step] for block in forecast._blocks()])
    if not np.isfinite(outputs[:, likelihood.observed]).any():
        return Comparison.of(held.data, outputs, None)
    with np.errstate(all="ignore"):
        # An output that the model lacks is scored as NaN in the end, and must not spoil the others.
        filled = np.where(np.isfinite(outputs), outputs, held.data.ravel())
        residuals = likelihood.residuals(filled)
        if (shared := shared_levels(job.problem, key)) is None:
            levels = likelihood.draw_levels(residuals, job.rng)
        else:
            levels = thinned(outcome.levels, forecast.thin)[::step, shared]
        gaps = 0 * outputs
        observations = likelihood.simulate(filled, levels, job.rng)
        # Scores that are conditional on their neighbours would hide a prediction that is off throughout.
        independent = likelihood.independent_scores(residuals[0]) is not None
        scores = likelihood.normal_scores(filled, levels) if independent else None
        observations, scores = (None if each is None else each + gaps for each in (observations, scores))
        found = Comparison.of(held.data, outputs, observations, scores=scores)
        shares = np.ptp(found.outputs, axis=0) / np.ptp(found.observations, axis=0)
    return evolve(found, reliable=found.reliable & (forecast.error * shares <= _TOLERABLE))


def shared_levels(problem: Problem, key: str) -> slice | None:
    """The levels' columns for the one fitted set whose noise has the same unknowns as this held-out set's."""
    wanted = problem._held_out[key].likelihood
    if not wanted.level_names:
        return slice(0, 0)
    parts: dict[str, Likelihood] = getattr(problem.likelihood, "parts", {})
    noises = problem.noise if isinstance(problem.noise, dict) else dict.fromkeys([*parts, key], problem.noise)
    first, matches = 0, []
    for name, part in parts.items():
        if part.level_names == wanted.level_names and _priors(noises[name]) == _priors(noises[key]):
            matches.append(slice(first, first + len(part.level_names)))
        first += len(part.level_names)
    return matches[0] if len(matches) == 1 else None


def _priors(noise: Any) -> Any:
    """What tells one noise's unknowns from another's."""
    if not has(type(noise)):
        return id(noise)
    settings = asdict(noise, recurse=False)
    return type(noise), {
        name: (each.ppf if hasattr(each, "ppf") else each.icdf)(np.array([0.1, 0.5, 0.9])).tolist()
        for name, each in settings.items()
        if is_distribution(each)
    }
