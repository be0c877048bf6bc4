"""Moments and Sobol indices, read from the coefficients of a prior-based expansion."""

from typing import Self

import numpy as np
from attrs import field, frozen

from ampc._support.arrays import Array, read_only
from ampc._support.words import printable
from ampc.surrogates.chaos.expansion import Expansion, PolynomialChaos, expansion_of
from ampc.surrogates.chaos.least_squares import leave_one_out

# An output that varies by less than this share of its size shows only rounding error.
_CONSTANT = 1e-14
# Runs that spread less than this along a parameter, in normal scores, have not seen its prior.
_NARROWEST = 0.25

NOT_OVER_PRIOR = (
    "Sobol indices describe the model over its whole prior, and a surrogate trained near the posterior knows "
    "nothing of the rest: call ampc.sensitivity(model, prior), which fits one that does"
)


@frozen(eq=False, kw_only=True, repr=False)
class Sensitivity:
    """How much of each output's variance under the prior is owed to each parameter.

    Attributes:
        names: The parameters.
        mean: Each output's mean under the prior, in the outputs' shape.
        variance: Each output's variance.
        first_order: The share of that variance owed to a parameter alone, shaped (parameter, *outputs).
            It is 0 for an output that never changes.
        total: The share owed to a parameter alone or with others, in the same shape.
        error: The expansion's mean squared leave-one-out error, as a share of each output's variance.
        model_runs: The calls of the model that this analysis made.
        notes: Sentences on constant outputs and failed runs.
    """

    names: tuple[str, ...]
    mean: Array = field(converter=read_only)
    variance: Array = field(converter=read_only)
    first_order: Array = field(converter=read_only)
    total: Array = field(converter=read_only)
    error: Array = field(converter=read_only)
    model_runs: int = 0
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, surrogate: PolynomialChaos) -> Self:
        """The analysis of a `PolynomialChaos(order, space=...)` that you have fitted over the prior."""
        expansion = _over_prior(surrogate)
        assert expansion.runs is not None
        points, outputs, weights = expansion.runs
        varies = np.ptp(outputs, axis=0) > _CONSTANT * abs(outputs).max(axis=0)
        squares = expansion.coefficients[1:] ** 2 * varies
        variance = squares.sum(axis=0)
        whole = np.where(variance > 0, variance, np.inf)
        involved = expansion.basis.terms.degrees[1:].T > 0
        constant = np.count_nonzero(~varies)
        note = f"Outputs that never change, whose indices are given as 0: {constant:,} of {len(varies):,}."
        return cls(
            names=tuple(f"x{i}" for i in range(len(involved))),
            mean=expansion.coefficients[0],
            variance=variance,
            first_order=(involved & (involved.sum(axis=0) == 1)) @ squares / whole,
            total=involved @ squares / whole,
            error=leave_one_out(expansion.basis(points), outputs, weights) / whole,
            notes=(note,) if constant else (),
        )

    def summary(self) -> str:
        """A table of the indices. With several outputs, it gives their mean over those that change."""
        varies = self.variance.ravel() > 0
        shares = varies / max(1, int(varies.sum()))
        first, total = (
            np.nan_to_num(each.reshape(len(self.names), -1)) @ shares
            for each in (self.first_order, self.total)
        )
        names = [printable(name) for name in self.names]
        width = max(map(len, names))
        lines = [f"{'':{width}}  first order  total"]
        lines += [
            f"{name:{width}}  {a:11.3f}  {b:5.3f}" for name, a, b in zip(names, first, total, strict=True)
        ]
        if len(varies) == 1:
            lines.append(f"Mean {self.mean.item():.4g}, variance {self.variance.item():.4g}.")
        else:
            lines.append(f"Means over {np.count_nonzero(varies):,} outputs.")
        lines.append(f"Largest leave-one-out error: {np.nanmax(self.error):.1e} of the variance.")
        return "\n".join([*lines, *self.notes])

    def __repr__(self) -> str:
        return self.summary()


def _over_prior(surrogate: object) -> Expansion:
    expansion = expansion_of(surrogate) if isinstance(surrogate, PolynomialChaos) else None
    if expansion is None or expansion.basis.frame is not None or expansion.runs is None:
        raise ValueError(f"This {type(surrogate).__name__} is no prior-based expansion. {NOT_OVER_PRIOR}")
    points, terms = expansion.runs[0], len(expansion.coefficients)
    if len(points) <= terms:
        raise ValueError(f"{len(points):,} runs cannot test an expansion of {terms:,} terms: lower the order")
    if expansion.basis.space.to_scores(points).std(axis=0).min() < _NARROWEST:
        raise ValueError(f"The runs of this expansion cover a small part of the prior. {NOT_OVER_PRIOR}")
    return expansion
