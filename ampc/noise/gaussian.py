"""Normal and log-normal noise."""

import contextlib
from typing import Any, Self

import numpy as np
from attrs import evolve, field, fields_dict, frozen
from scipy import linalg

from ampc._support.arrays import Array, own_arithmetic
from ampc._support.inputs import as_floats, refuse_entries
from ampc._support.labels import Labels
from ampc._support.limits import refuse_beyond_memory
from ampc.noise.arguments import check_level, levels_of
from ampc.noise.base import ShippedNoise
from ampc.noise.densities.levels import Levels
from ampc.noise.densities.misfit import against_known_noise, against_unknown_noise
from ampc.noise.densities.squares import GroupSquares, UnitSquares
from ampc.noise.likelihood import Likelihood
from ampc.noise.normal.settings import NormalSettings
from ampc.priors.space import LOG_SQRT_2PI


@frozen(eq=False)
class AdditiveLikelihood(Likelihood):
    """Independent noise that is added to the outputs, at known or unknown levels."""

    levels: Levels

    @property
    def level_names(self) -> tuple[str, ...]:
        return self.levels.names

    def independent_scores(self, residual: Array) -> Array:
        return residual / self.scales(residual)

    def _residuals(self, outputs: Array) -> Array:
        return (outputs - self.observations) / self.levels.units

    def _outputs(self, residuals: Array) -> Array:
        return self.observations + residuals * self.levels.units


@frozen(eq=False)
class GaussianLikelihood(AdditiveLikelihood):
    """Independent normal noise."""

    @classmethod
    def of(cls, data: Array, levels: Levels) -> Self:
        log_units = np.log(levels.units) + cls._log_slopes(data[~np.isnan(data)])
        constant = -float((log_units + LOG_SQRT_2PI).sum())
        return cls(
            data, GroupSquares.of(constant, levels) if levels.priors else UnitSquares(constant), levels
        )

    def misfit(self, residual: Array) -> str | None:
        if not self.levels.priors:
            return against_known_noise(residual)
        # Any constant output gives the data's spread on the residuals' scale.
        return against_unknown_noise(residual, self._residuals(self.observations[:1]), self.levels)

    def _pointwise(self, outputs: Array, levels: Array) -> Array:
        sds = self.levels.sds(levels)
        scores = self._residuals(outputs) * (self.levels.units / sds)
        return -0.5 * scores**2 - np.log(sds) - LOG_SQRT_2PI - self._log_slopes(self.observations)

    def _simulate(self, outputs: Array, levels: Array, rng: np.random.Generator) -> Array:
        return outputs + self.levels.sds(levels) * rng.standard_normal(outputs.shape)

    @staticmethod
    def _log_slopes(observations: Array) -> Array:
        """The log derivative of each observation by the quantity that is normal."""
        return np.zeros(len(observations))


@frozen(eq=False)
class LogNormalLikelihood(GaussianLikelihood):
    """Independent normal noise in the logs."""

    def _residuals(self, outputs: Array) -> Array:
        return np.log(outputs / self.observations) / self.levels.units

    def _outputs(self, residuals: Array) -> Array:
        return self.observations * np.exp(residuals * self.levels.units)

    def _simulate(self, outputs: Array, levels: Array, rng: np.random.Generator) -> Array:
        return outputs * np.exp(self.levels.sds(levels) * rng.standard_normal(outputs.shape))

    @staticmethod
    def _log_slopes(observations: Array) -> Array:
        return np.log(observations)


@frozen(eq=False)
class CorrelatedLikelihood(Likelihood):
    """Normal noise with a known covariance, whose Cholesky factor is `root`."""

    root: Array

    @classmethod
    def of(cls, data: Array, root: Array) -> Self:
        return cls(data, UnitSquares(-float((np.log(root.diagonal()) + LOG_SQRT_2PI).sum())), root)

    def misfit(self, residual: Array) -> str | None:
        return against_known_noise(residual)

    def _residuals(self, outputs: Array) -> Array:
        return self._whiten((outputs - self.observations).T).T

    def _outputs(self, residuals: Array) -> Array:
        return self.observations + residuals @ self.root.T

    def _pointwise(self, outputs: Array, levels: Array) -> Array:
        # Each observation given all the others, which is what leave-one-out validation needs.
        inverse = self._whiten(np.eye(self.size))
        precisions = np.square(inverse).sum(axis=0)
        pulls = self._residuals(outputs) @ inverse
        return 0.5 * (np.log(precisions) - pulls**2 / precisions) - LOG_SQRT_2PI

    def _simulate(self, outputs: Array, levels: Array, rng: np.random.Generator) -> Array:
        return outputs + rng.standard_normal(outputs.shape) @ self.root.T

    def _whiten(self, columns: Array) -> Array:
        return linalg.solve_triangular(self.root, columns, lower=True, check_finite=False)


# Correlations that differ from their mirror images by less than this differ by rounding.
_ASYMMETRY = 1e-8
# What rounding may leave of a correlation matrix's zero pivot, for each of its rows.
_ROUNDING = 10 * np.finfo(float).eps


@frozen(eq=False)
class GaussianNoise(ShippedNoise):
    """Additive normal noise, whose variance at entry i is sd² + (relative · outputᵢ)² + errorsᵢ².

    Give any of those three, or else `covariance`. Unknown settings follow the model's parameters in the
    draws, in the order sd, relative, autocorrelation.

    Args:
        sd: A number, an array with one for each observation, or a distribution if it is unknown.
            With `groups`, it may also be a dict with a distribution for each label.
        variance: In place of `sd`, the same for σ², on which the paper puts its prior. Results report σ.
        covariance: A positive definite matrix over the flattened data. It takes no other argument.
        groups: A label for each observation, for one unknown level per label.
        relative: The error as a share of the output: a number, or a distribution if it is unknown.
        errors: Known error bars, as standard deviations.
        autocorrelation: The correlation of errors one unit of time apart, or its distribution. Entries of
            a column have the correlation autocorrelation^|tᵢ − tⱼ|, and columns are independent.
        times: The time of each row or entry, by default 0, 1, 2 and so on. Dates are counted in days.
        lower: A detection limit, or one for each observation. A datum at or under it says only that.
        upper: The same from above. Limits cannot be combined with `autocorrelation`.
    """

    sd: Any = None
    variance: Any = field(default=None, kw_only=True)
    covariance: Any = field(default=None, kw_only=True)
    groups: Any = field(default=None, kw_only=True)
    relative: Any = field(default=None, kw_only=True)
    errors: Any = field(default=None, kw_only=True)
    autocorrelation: Any = field(default=None, kw_only=True)
    times: Any = field(default=None, kw_only=True)
    lower: Any = field(default=None, kw_only=True)
    upper: Any = field(default=None, kw_only=True)

    @own_arithmetic
    def __attrs_post_init__(self) -> None:
        given = [name for name in ("sd", "variance", "covariance") if getattr(self, name) is not None]
        others = _settings(self).given
        if len(given) > 1 or not (given or {"relative", "errors"} & set(others)):
            raise ValueError(
                f"GaussianNoise was given {' and '.join(given or others) or 'nothing'}: give one of sd, "
                "variance and covariance, with a distribution such as sd=stats.halfnorm(scale=1) if it is "
                "unknown, or give relative or errors"
            )
        if self.covariance is None:
            argument = "sd" if self.variance is None else "variance"
            if given or self.groups is not None:
                check_level(getattr(self, argument), argument, self.groups)
            elif self.errors is None and np.isscalar(self.relative) and self.relative == 0:
                raise ValueError("relative is 0, which leaves no noise: raise it, or add sd=")
        elif self.groups is not None:
            raise ValueError("groups label unknown noise levels, and a covariance is known: drop groups")
        elif others:
            raise ValueError(f"covariance with {' and '.join(others)} is not supported: drop one, or use sd=")
        else:
            _cholesky(as_floats(self.covariance, "covariance"))

    def _bind(self, data: Array, labels: Labels) -> Likelihood:
        if self.covariance is None:
            argument, settings = "sd" if self.variance is None else "variance", _settings(self)
            levels = levels_of(getattr(self, argument), argument, self.groups, data, labels)
            if settings.given == ["errors"] and not levels.priors:
                levels = Levels.known(np.sqrt(settings.known_variances(levels, data, labels)))
            elif settings.given:
                return settings.likelihood(levels, data, labels)
            return GaussianLikelihood.of(data, levels)
        covariance, observed = labels.squared.read(self.covariance, "covariance", 2), ~np.isnan(data).ravel()
        if len(covariance) != data.size:
            raise ValueError(
                f"covariance has shape {covariance.shape}, but data has {data.size} entries: "
                "give a row and a column for each, missing ones included"
            )
        return CorrelatedLikelihood.of(data, _cholesky(covariance[np.ix_(observed, observed)]))


@frozen(eq=False)
class LogNormalNoise(ShippedNoise):
    """Multiplicative noise: the data's logs are normal about the outputs' logs.

    Args:
        sd: The standard deviation of the logs, in any form that `GaussianNoise` takes.
        groups: A label for each observation, for one unknown level per label.
        autocorrelation: As for `GaussianNoise`, between the errors of the logs.
        times: As for `GaussianNoise`.
        lower: A detection limit in the data's units, as for `GaussianNoise`. A datum under it may be 0.
        upper: The same from above.
    """

    sd: Any
    groups: Any = field(default=None, kw_only=True)
    autocorrelation: Any = field(default=None, kw_only=True)
    times: Any = field(default=None, kw_only=True)
    lower: Any = field(default=None, kw_only=True)
    upper: Any = field(default=None, kw_only=True)

    @own_arithmetic
    def __attrs_post_init__(self) -> None:
        check_level(self.sd, "sd", self.groups)
        _settings(self)

    def _bind(self, data: Array, labels: Labels) -> Likelihood:
        levels = levels_of(self.sd, "sd", self.groups, data, evolve(labels, unit=""))
        if (settings := _settings(self)).given:
            return settings.likelihood(levels, data, labels, in_logs=True)
        remedy = "LogNormalNoise needs positive data, so mark it missing with NaN or use GaussianNoise"
        refuse_entries(data <= 0, data, "data", remedy)
        return LogNormalLikelihood.of(data, levels)


def _settings(noise: GaussianNoise | LogNormalNoise) -> NormalSettings:
    return NormalSettings(**{name: getattr(noise, name, None) for name in fields_dict(NormalSettings)})


def _cholesky(covariance: Array) -> Array:
    if covariance.ndim != 2 or covariance.shape[0] != covariance.shape[1]:
        raise ValueError(
            f"covariance has shape {covariance.shape}: give a square matrix, or variance= for its diagonal"
        )
    refuse_beyond_memory("covariance", covariance.size, "whiten the data and the outputs, and give sd=1")
    refuse_entries(~np.isfinite(covariance), covariance, "covariance", "every entry must be finite")
    sds = np.sqrt(abs(covariance.diagonal()))
    lopsided = abs(covariance - covariance.T) > _ASYMMETRY * np.outer(sds, sds)
    refuse_entries(lopsided, covariance, "covariance", "it must equal its mirror image across the diagonal")
    if not (covariance.diagonal() > 0).all():
        raise _not_definite(covariance)
    # Rounding may let a singular matrix through Cholesky's factorisation, with pivots that are mere noise.
    correlation, rounding = covariance / np.outer(sds, sds), _ROUNDING * len(sds)
    rank = linalg.lapack.dpstrf(correlation, lower=True, tol=rounding)[2]
    if rank == len(sds):
        with contextlib.suppress(np.linalg.LinAlgError):
            return np.asarray(np.linalg.cholesky(covariance), dtype=float)
    if np.linalg.eigvalsh(correlation)[0] < -rounding * len(sds):
        raise _not_definite(covariance)
    raise ValueError(
        f"covariance is not positive definite, as it has rank {rank} for {len(sds)} entries. So has one "
        "estimated from too few samples: add independent noise to its diagonal, or shrink it toward that"
    )


def _not_definite(covariance: Array) -> ValueError:
    return ValueError(
        f"covariance is not positive definite, as its least eigenvalue is "
        f"{np.linalg.eigvalsh(covariance)[0]:.3g}: add independent noise to its diagonal"
    )
