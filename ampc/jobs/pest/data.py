"""A control file's observation groups as data sets, each with the noise that its weights imply."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from attrs import frozen
from scipy import stats

from ampc._support.arrays import Array
from ampc._support.words import counted, listed
from ampc.jobs.pest.control import Control
from ampc.jobs.pest.covariances import Covariance
from ampc.jobs.pest.observations import Observation
from ampc.jobs.pest.sections import Line
from ampc.jobs.pest.wording import span, table
from ampc.noise.base import Noise
from ampc.noise.gaussian import GaussianNoise, WeightedNoise

# A factor on a group's sds is within a hundredfold of 1, unless its data say otherwise.
_FACTOR = stats.lognorm(np.log(10))
# No measurement is as good as this share of its value, or so much worse than all of its group's values.
_FINEST, _COARSEST = 1e-7, 10.0
_REMEDY = (
    "ampc takes a weight for 1 / sd, so correct them, or pass --infer-noise to infer a factor for each group."
)


@frozen(eq=False)
class Group:
    """A data set. An observation with two limits is in it twice.

    Attributes:
        sides: For each entry, -1 if the output is at most its value, 1 if it is at least that, and else 0.
        covariance: What stands in for the weights.
    """

    members: tuple[Observation, ...]
    values: Array
    sides: Array
    covariance: Covariance | None

    @classmethod
    def of(cls, observations: list[Observation], covariance: Covariance | None) -> Self:
        entries = [(each, value, side) for each in observations for value, side in _statements(each)]
        members, values, sides = zip(*entries, strict=True)
        if covariance is not None:
            covariance = covariance.of(list(dict.fromkeys(each.name for each in members)))
            if lacking := sorted({each.name for each in members} - set(covariance.names)):
                raise Line(covariance.path).error(f"it lacks the weighted {listed(lacking)}")
        return cls(members, np.array(values), np.array(sides), covariance)

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.members]

    @property
    def labels(self) -> list[str]:
        signs = {-1: " at most", 0: "", 1: " at least"}
        return [name + signs[side] for name, side in zip(self.names, self.sides, strict=True)]

    @property
    def sds(self) -> Array:
        if self.covariance is None:
            return np.array([each.noise for each in self.members])
        sds = dict(zip(self.covariance.names, self.covariance.sds, strict=True))
        return np.array([sds[name] for name in self.names])

    @property
    def is_measured(self) -> bool:
        """Whether it is more than inequalities and prior knowledge, whose weights no data can correct."""
        first = self.members[0]
        return not (first.terms or first.group.startswith("regul") or self.sides.all())

    def noise(self, infer: bool) -> Noise:
        infer, limits = infer and self.is_measured, dict[str, Any]()
        for key, side in (("lower", -1), ("upper", 1)):
            if side in self.sides:
                limits[key] = np.where(self.sides == side, self.values, np.nan)
        if self.covariance is not None and list(self.covariance.correlated()):
            if limits or infer:
                raise Line(self.covariance.path).error(
                    f"the group {self.members[0].group} has correlated errors, which go with neither "
                    "inequalities nor --infer-noise"
                )
            matrix = self.covariance.matrix.toarray()
            return GaussianNoise(covariance=(matrix + matrix.T) / 2)
        return (
            WeightedNoise(sd=_FACTOR, units=self.sds, **limits)
            if infer
            else GaussianNoise(self.sds, **limits)
        )


def _statements(each: Observation) -> list[tuple[float, int]]:
    limits = [(limit, side) for limit, side in ((each.at_most, -1), (each.at_least, 1)) if limit is not None]
    return limits or [(each.value, 0)]


def noise_covariances(control: Control) -> dict[str, Covariance]:
    """By group, from `obscov` or from the section of observation groups."""
    found = control.group_covariances()
    if (whole := control.covariance("obscov", list(control.observations))) is not None:
        whole = whole.of([each.name for each in control.weighted])
        for rows, _ in whole.correlated():
            if len(groups := {control.observations[whole.names[row]].group for row in rows}) > 1:
                raise control.settings.lines["obscov"].error(
                    f"obscov correlates the groups {listed(sorted(groups))}: make them one group"
                )
        found |= {each.group: whole for each in control.weighted if not each.terms}
    return found


def groups_of(fitted: list[Observation], covariances: dict[str, Covariance]) -> dict[str, Group]:
    members: dict[str, list[Observation]] = {}
    for each in fitted:
        members.setdefault(each.group, []).append(each)
    return {name: Group.of(own, covariances.get(name)) for name, own in members.items()}


def readings(control: Control, groups: dict[str, Group], infer: bool) -> Iterator[str]:
    yield "Each observation has normal noise, whose sd is 1 / weight unless the table names another source."
    rows = [
        [
            name,
            str(len(set(group.names))),
            span(group.sds),
            span(group.values),
            ", ".join(_remarks(group, infer)),
        ]
        for name, group in groups.items()
    ]
    yield from table(["group", "count", "sd", "values", ""], rows)
    if unweighted := sum(not each.weight for each in control.observations.values()):
        yield f"With weight 0, and so recorded but not fitted: {counted(unweighted, 'observation')}."


def _remarks(group: Group, infer: bool) -> Iterator[str]:
    if group.covariance is not None:
        yield f"from {group.covariance.path.name}"
    elif any(each.sd for each in group.members):
        yield "from standard_deviation"
    if infer and group.is_measured:
        yield "times an inferred factor"
    if any(each.terms for each in group.members):
        yield "prior information"
    for words, side in (("at most", -1), ("at least", 1)):
        if side in group.sides:
            yield f"outputs {words} these values"


def doubts(groups: dict[str, Group]) -> Iterator[str]:
    """Warnings of weights that plainly are not inverse sds, as where they only rank the data."""
    weighted = {
        name: group
        for name, group in groups.items()
        if group.is_measured and group.covariance is None and not any(each.sd for each in group.members)
    }
    sizes = {name: abs(group.values).max() for name, group in weighted.items()}
    suspects = {
        "are all 1, as if none had been chosen": [
            name for name, group in weighted.items() if (group.sds == 1).all()
        ],
        "make the noise far larger than the data themselves": [
            name for name, group in weighted.items() if 0 < _COARSEST * sizes[name] < group.sds.min()
        ],
        "claim more digits than a measurement has": [
            name for name, group in weighted.items() if np.median(group.sds) < _FINEST * sizes[name]
        ],
    }
    for fault, names in suspects.items():
        if names:
            yield groups[names[0]].members[0].line.say(f"the weights of {listed(names)} {fault}. {_REMEDY}")
