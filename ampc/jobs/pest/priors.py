"""The prior that a control file implies."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array
from ampc._support.words import counted, listed
from ampc.jobs.pest.control import Control
from ampc.jobs.pest.covariances import Covariance
from ampc.jobs.pest.observations import Observation
from ampc.jobs.pest.parameters import Parameter
from ampc.jobs.pest.wording import span, table
from ampc.priors.cut_normal import CutNormal
from ampc.priors.entries import Tied

# PEST++ takes the bounds for a 95% interval.
_SIGMA_RANGE = 4.0
# Bounds that are this many powers of ten apart were written to be no bounds.
_VAST = 10


@frozen(eq=False)
class Priors:
    """The free parameters' distribution.

    Attributes:
        absorbed: The equations of prior information that are part of it. The others are fitted like data.
    """

    control: Control
    block: CutNormal
    covariance: Covariance | None
    absorbed: frozenset[str]

    @classmethod
    def of(cls, control: Control, independent: list[Observation]) -> Self:
        """`independent` has the weighted observations and equations whose errors no covariance ties."""
        free, sigmas = control.free, control.settings.positive("par_sigma_range", _SIGMA_RANGE)
        places = {each.name: place for place, each in enumerate(free)}
        mean = np.array([each.transformed(each.mean) for each in free])
        sd = np.array(
            [each.sd or (each.transformed(each.high) - each.transformed(each.low)) / sigmas for each in free]
        )
        correlated = []
        if (covariance := control.covariance("parcov", list(control.parameters))) is not None:
            if not (covariance := covariance.of(list(places))).names:
                raise control.settings.lines["parcov"].error("parcov names none of the free parameters")
            columns = np.array([places[name] for name in covariance.names])
            sd[columns] = covariance.sds
            correlated = [(columns[rows], root) for rows, root in covariance.correlated()]
        alone = places.keys() - {free[column].name for columns, _ in correlated for column in columns}
        absorbed = [each for each in independent if _prefers_a_value(each, alone, control)]
        for each in absorbed:  # The product of two normal densities is another.
            factor, name, _ = each.terms[0]
            place, own = places[name], each.noise / abs(factor)
            both = np.hypot(sd[place], own)
            mean[place] += (each.value / factor - mean[place]) * (sd[place] / both) ** 2
            sd[place] *= own / both
        low, high = _bounds(control, places)
        log = np.array([each.transform == "log" for each in free])
        block = CutNormal(mean=mean, sd=sd, low=low, high=high, log=log, correlated=tuple(correlated))
        return cls(control, block, covariance, frozenset(each.name for each in absorbed))

    def entries(self) -> dict[Any, Any]:
        """The prior for a `Problem`: the free parameters, and then the others."""
        parameters = self.control.parameters
        entries: dict[Any, Any] = {tuple(each.name for each in self.control.free): self.block}
        for name, each in parameters.items():
            if each.parent and parameters[each.parent].is_free:
                entries[name] = Tied(each.parent, each.initial / parameters[each.parent].initial)
            elif not each.is_free:
                entries[name] = each.initial
        return entries

    def extent(self) -> Array:
        """The lower bounds, the medians and the upper bounds, as rows."""
        return np.array([self.block.low, self.block.to_user(np.zeros(self.block.size)), self.block.high])

    def readings(self) -> Iterator[str]:
        control, block = self.control, self.block
        sigmas = control.settings.positive("par_sigma_range", _SIGMA_RANGE)
        yield "Each free parameter has a normal prior, in log10 if it is log-transformed, cut at its bounds."
        yield f"Its centre is the initial value, and its sd is the range of the bounds over {sigmas:g}."
        if given := sum(each.sd is not None or each.mean != each.initial for each in control.free):
            yield f"The columns mean and standard_deviation overrule that for {counted(given, 'parameter')}."
        if self.covariance is not None:
            covered = counted(len(self.covariance.names), "parameter")
            yield f"{self.covariance.path.name} gives the covariance of {covered}, and so their sds."
        if block.correlated:
            yield "The bounds cut each one's own distribution, and the correlations are kept."
        if self.absorbed:
            yield f"The table includes the prior information of {counted(len(self.absorbed), 'equation')}."
        free, groups = control.free, dict[tuple[str, str], list[int]]()
        for place, each in enumerate(free):
            groups.setdefault((each.name if len(free) <= 20 else each.group, each.transform), []).append(
                place
            )
        centres = np.power(10.0, block.mean, out=block.mean.copy(), where=block.log)
        columns = centres, block.sd, block.low, block.high
        rows = [[*key, str(len(at)), *(span(column[at]) for column in columns)] for key, at in groups.items()]
        heading = "parameter" if len(free) <= 20 else "group"
        yield from table([heading, "transform", "count", "centre", "sd", "lower bound", "upper bound"], rows)
        kinds = Counter(each.transform for each in control.parameters.values())
        if kinds["tied"]:
            yield f"Tied, at the initial ratio to a parent: {counted(kinds['tied'], 'parameter')}."
        if kinds["fixed"]:
            yield f"Fixed at the initial value: {counted(kinds['fixed'], 'parameter')}."
        if scaled := sum((each.scale, each.offset) != (1, 0) for each in control.parameters.values()):
            yield f"Given to the model as value * scale + offset: {counted(scaled, 'parameter')}."

    def cautions(self) -> Iterator[str]:
        given = set(() if self.covariance is None else self.covariance.names)
        from_bounds = [each for each in self.control.free if each.name not in given and each.sd is None]
        if given and from_bounds:
            names = listed([each.name for each in from_bounds])
            yield self.control.settings.lines["parcov"].say(
                f"parcov lacks {names}, so the bounds give those priors."
            )
        if vast := [each for each in from_bounds if _is_vast(each)]:
            yield vast[0].line.say(
                f"the bounds of {listed([each.name for each in vast])} are so far apart that they seem "
                "to mean no bounds. Here they set the prior's width, so narrow them to what is plausible."
            )


def _prefers_a_value(equation: Observation, alone: set[str], control: Control) -> bool:
    """Whether it only draws one of these parameters, as transformed, toward a value within its bounds."""
    if len(equation.terms) != 1 or equation.is_inequality:
        return False
    factor, name, log = equation.terms[0]
    each = control.parameters[name]
    if name not in alone or not factor or log != (each.transform == "log"):
        return False
    return each.transformed(each.low) <= equation.value / factor <= each.transformed(each.high)


def _bounds(control: Control, places: dict[str, int]) -> tuple[Array, Array]:
    """With enforce_tied_bounds, a parent stays where those tied to it are within their own bounds."""
    low, high = np.array([(each.low, each.high) for each in control.free]).T
    for each in control.parameters.values() if control.settings.flag("enforce_tied_bounds") else ():
        if each.parent in places and each.initial:
            ratio, place = each.initial / control.parameters[each.parent].initial, places[each.parent]
            least, most = sorted([each.low / ratio, each.high / ratio])
            low[place], high[place] = max(low[place], least), min(high[place], most)
            if low[place] >= high[place] or not each.low <= each.initial <= each.high:
                raise each.line.error(
                    f"the bounds of {each.name} leave {each.parent} no room about its initial value"
                )
    return low, high


def _is_vast(each: Parameter) -> bool:
    if each.transform == "log":
        return each.transformed(each.high) - each.transformed(each.low) > _VAST
    return each.high - each.low > 10.0 ** (_VAST - 1) * max(abs(each.initial), 1)
