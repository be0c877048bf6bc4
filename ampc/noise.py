"""The noise models that ship. Each describes the noise, and `bind` joins it to the data."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from attrs import field, frozen

from ampc._arrays import Array, read_only
from ampc._distributions import is_distribution
from ampc._inputs import as_floats, for_each_entry, refuse_entries
from ampc.likelihood.base import Likelihood
from ampc.likelihood.custom import CustomLikelihood, Noise
from ampc.likelihood.gaussian import CorrelatedLikelihood, GaussianLikelihood, LogNormalLikelihood
from ampc.likelihood.levels import LevelPrior, Levels
from ampc.likelihood.poisson import PoissonLikelihood
from ampc.likelihood.student import StudentLikelihood
from ampc.limits import refuse_beyond_memory

__all__ = ["GaussianNoise", "LogNormalNoise", "Noise", "PoissonNoise", "StudentTNoise", "bind"]

# Correlations that differ from their mirror images by less than this differ by rounding.
_ASYMMETRY = 1e-8


class _ShippedNoise(Noise):
    def log_likelihood(self, outputs: Array, data: Array) -> Array:
        """The log likelihood of each row of outputs, with any unknown levels integrated out."""
        return self._bind(read_only(data)).log_likelihood(np.asarray(outputs, dtype=float))

    @abstractmethod
    def _bind(self, data: Array) -> Likelihood: ...


@frozen(eq=False)
class GaussianNoise(_ShippedNoise):
    """Additive normal noise. Give one of `sd`, `variance` and `covariance`.

    Args:
        sd: A number, an array with one for each observation, or a distribution if it is unknown.
            With `groups`, it may also be a dict with a distribution for each label.
        variance: The same for σ², on which the paper puts its prior. Results still report σ.
        covariance: A positive definite matrix over the flattened data.
        groups: A label for each observation, for one unknown level per label.
    """

    sd: Any = None
    variance: Any = field(default=None, kw_only=True)
    covariance: Any = field(default=None, kw_only=True)
    groups: Any = field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        given = [name for name in ("sd", "variance", "covariance") if getattr(self, name) is not None]
        if len(given) != 1:
            raise ValueError(
                f"GaussianNoise was given {' and '.join(given) or 'nothing'}: give one of sd, variance "
                "and covariance, with a distribution such as sd=stats.halfnorm(scale=1) if it is unknown"
            )
        if self.covariance is None:
            _check_level(getattr(self, given[0]), given[0], self.groups)
        elif self.groups is not None:
            raise ValueError("groups label unknown noise levels, and a covariance is known: drop groups")
        else:
            _cholesky(as_floats(self.covariance, "covariance"))

    def _bind(self, data: Array) -> Likelihood:
        if self.covariance is None:
            argument = "sd" if self.variance is None else "variance"
            return GaussianLikelihood.of(data, _levels(getattr(self, argument), argument, self.groups, data))
        covariance, observed = as_floats(self.covariance, "covariance"), ~np.isnan(data).ravel()
        if len(covariance) != data.size:
            raise ValueError(
                f"covariance has shape {covariance.shape}, but data has {data.size} entries: "
                "give a row and a column for each, missing ones included"
            )
        return CorrelatedLikelihood.of(data, _cholesky(covariance[np.ix_(observed, observed)]))


@frozen(eq=False)
class LogNormalNoise(_ShippedNoise):
    """Multiplicative noise: the data's logs are normal about the outputs' logs.

    Args:
        sd: The standard deviation of the logs, in any form that `GaussianNoise` takes.
        groups: A label for each observation, for one unknown level per label.
    """

    sd: Any
    groups: Any = field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        _check_level(self.sd, "sd", self.groups)

    def _bind(self, data: Array) -> Likelihood:
        remedy = "LogNormalNoise needs positive data, so mark it missing with NaN or use GaussianNoise"
        refuse_entries(data <= 0, data, "data", remedy)
        return LogNormalLikelihood.of(data, _levels(self.sd, "sd", self.groups, data))


@frozen(eq=False)
class StudentTNoise(_ShippedNoise):
    """Additive noise with heavy tails, for data with outliers.

    Args:
        df: The degrees of freedom ν. About 4 is usual, and 1 is Cauchy noise.
        sd: The scale that multiplies a standard t variable, in any form that `GaussianNoise` takes.
            The noise's standard deviation is √(ν / (ν - 2)) times this.
        groups: A label for each observation, for one unknown level per label.
    """

    df: float
    sd: Any
    groups: Any = field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.df, int | float | np.number) or not 0 < self.df < np.inf:
            raise ValueError(f"df is {self.df!r}: give a positive, finite number, such as 4")
        _check_level(self.sd, "sd", self.groups)

    def _bind(self, data: Array) -> Likelihood:
        return StudentLikelihood.of(data, float(self.df), _levels(self.sd, "sd", self.groups, data))


@frozen(eq=False)
class PoissonNoise(_ShippedNoise):
    """The data are counts, and the model's outputs are their expected values."""

    def _bind(self, data: Array) -> Likelihood:
        bad = (data < 0) | (data % 1 > 0)
        refuse_entries(bad, data, "data", "PoissonNoise needs counts, which are whole numbers from 0 up")
        return PoissonLikelihood.of(data)


def bind(noise: Noise, data: Array) -> Likelihood:
    """The likelihood of these data under this noise."""
    if not isinstance(noise, Noise):
        wanted = f"{noise.__name__}(...)" if isinstance(noise, type) else "ampc.GaussianNoise(sd=0.1)"
        raise TypeError(f"noise is {noise!r}: give an instance of a Noise, such as {wanted}")
    # A subclass of a shipped noise that writes its own likelihood means it.
    if isinstance(noise, _ShippedNoise) and type(noise).log_likelihood is _ShippedNoise.log_likelihood:
        return noise._bind(data)
    return CustomLikelihood.of(data, noise)


def _check_level(level: Any, argument: str, groups: Any) -> None:
    if isinstance(level, Mapping):
        if groups is None:
            raise ValueError(f"{argument} is a dict of labels: say which observation has which with groups=")
        for label, prior in level.items():
            LevelPrior.of(prior, argument, f"{argument}[{label!r}]")
    elif is_distribution(level):
        LevelPrior.of(level, argument, argument)
    elif groups is not None:
        raise ValueError(
            f"groups label unknown noise levels, but {argument} is {level!r:.80}: "
            "give it a distribution, or drop groups and give an array of known levels"
        )
    else:
        values = as_floats(level, argument)
        # In an array, NaN may stand beside a missing observation.
        bad = (values <= 0) | np.isinf(values) | np.isnan(values).all()
        refuse_entries(bad, values, argument, "it must be positive and finite, or a distribution if unknown")


def _levels(level: Any, argument: str, groups: Any, data: Array) -> Levels:
    observed = ~np.isnan(data)
    if not (isinstance(level, Mapping) or is_distribution(level)):
        values = for_each_entry(as_floats(level, argument), data, argument)
        refuse_entries(np.isnan(values) & observed, values, argument, "each observation needs its own")
        return Levels.known(values[observed] if argument == "sd" else np.sqrt(values[observed]))
    if groups is None:
        return Levels.unknown(np.zeros(observed.sum(), int), {"sd": LevelPrior.of(level, argument, argument)})
    labels = for_each_entry(np.array(groups, dtype=object), data, "groups")[observed]
    numbers = {label: number for number, label in enumerate(dict.fromkeys(labels))}
    shared = None if isinstance(level, Mapping) else LevelPrior.of(level, argument, argument)
    priors = {}
    for label in numbers:
        if label is None or str(label) in ("nan", "<NA>") or f"sd[{label}]" in priors:
            raise ValueError(f"groups has the label {label!r}: each group needs a name that reads as its own")
        if shared is None and label not in level:
            raise ValueError(f"{argument} has no distribution for the label {label!r} in groups: add one")
        priors[f"sd[{label}]"] = shared or LevelPrior.of(level[label], argument, argument)
    return Levels.unknown(np.array([numbers[label] for label in labels]), priors)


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
    try:
        return np.asarray(np.linalg.cholesky(covariance), dtype=float)
    except np.linalg.LinAlgError:
        raise ValueError(
            f"covariance is not positive definite, as its least eigenvalue is "
            f"{np.linalg.eigvalsh(covariance)[0]:.3g}: add independent noise to its diagonal"
        ) from None
