"""A control file's parameters, and what each is tied to."""

from collections.abc import Iterator
from typing import Self

import numpy as np
from attrs import evolve, frozen

from ampc.jobs.pest.sections import Line, Row, Section
from ampc.jobs.pest.settings import refuse_columns
from ampc.jobs.section import nearest

_COLUMNS = ("parnme", "partrans", "parchglim", "parval1", "parlbnd", "parubnd", "pargp", "scale", "offset")
_ALIASES = {
    "name": "parnme",
    "transform": "partrans",
    "value": "parval1",
    "lower_bound": "parlbnd",
    "upper_bound": "parubnd",
    "group": "pargp",
}
_TRANSFORMS = ("none", "log", "fixed", "tied")


@frozen(kw_only=True)
class Parameter:
    """A row of the parameter data.

    Attributes:
        mean: The centre of its prior, which is the initial value unless a column gives another.
        sd: That of its prior, in its transformed space, if a column gives one.
        parent: What a tied parameter follows.
    """

    line: Line
    name: str
    transform: str
    initial: float
    low: float
    high: float
    group: str
    scale: float
    offset: float
    mean: float
    sd: float | None
    parent: str

    @classmethod
    def of(cls, row: Row) -> Self:
        if (transform := row.name("partrans")) not in _TRANSFORMS:
            raise row.line.error(
                f"expected none, log, fixed or tied, not {transform!r}{nearest(transform, _TRANSFORMS)}"
            )
        initial = row.number("parval1")
        unused = initial if transform in ("fixed", "tied") else None
        low, high = row.number("parlbnd", unused), row.number("parubnd", unused)
        parameter = cls(
            line=row.line,
            name=row.name("parnme"),
            transform="fixed" if unused is None and low == initial == high else transform,
            initial=initial,
            low=low,
            high=high,
            group=row.name("pargp", "pargp"),
            scale=row.number("scale", 1.0),
            offset=row.number("offset", 0.0),
            mean=row.number("mean", initial),
            sd=row.optional("standard_deviation"),
            parent=row.name("partied", "") if transform == "tied" else "",
        )
        if parameter.is_free and (fault := next(parameter._faults(), None)):
            raise row.line.error(f"{parameter.name} {fault}")
        return parameter

    @property
    def is_free(self) -> bool:
        return self.transform in ("none", "log")

    def transformed(self, value: float) -> float:
        return float(np.log10(value)) if self.transform == "log" else value

    def _faults(self) -> Iterator[str]:
        for what, value in (("initial value", self.initial), ("mean", self.mean)):
            if not self.low <= value <= self.high:
                yield f"has the {what} {value:g}, outside its bounds, {self.low:g} to {self.high:g}"
        if self.transform == "log" and self.low <= 0:
            yield f"is log-transformed, so its lower bound must be above 0, not {self.low:g}"
        if self.scale == 0:
            yield "has the scale 0, so the model would never see it"
        if self.sd is not None and self.sd <= 0:
            yield f"has the standard_deviation {self.sd:g}, which must be above 0"


def read_parameters(section: Section, tie_by_group: bool) -> dict[str, Parameter]:
    """By name. Each tied one has a parent that is free or fixed."""
    parameters: dict[str, Parameter] = {}
    rows = list(section.rows(_COLUMNS, _ALIASES))
    refuse_columns(rows)
    for row in rows:
        name, inline = row.name("parnme"), section.form != "external"
        if inline and "=" in row.line.text.partition("#")[0]:
            raise row.line.error("ampc does not follow secondary parameters, which equations define")
        if inline and len(row.cells) == 2:  # The lines after the table pair each tied one with its parent.
            if name not in parameters or parameters[name].transform != "tied":
                raise row.line.error(f"expected a tied parameter and its parent, but {name} is not tied")
            parameters[name] = evolve(parameters[name], parent=row.name("partrans"), line=row.line)
        elif name in parameters:
            raise row.line.error(f"{name} is on line {parameters[name].line.number} too")
        else:
            parameters[name] = Parameter.of(row)
    if tie_by_group:
        parameters = _tied_by_group(parameters)
    if not any(each.is_free for each in parameters.values()):
        raise section.heading.error("every parameter is fixed or tied, so there is nothing to calibrate")
    return {
        name: evolve(each, parent=_ancestor(each, parameters)) if each.transform == "tied" else each
        for name, each in parameters.items()
    }


def _tied_by_group(parameters: dict[str, Parameter]) -> dict[str, Parameter]:
    """As in PEST++, the first free one of a group leads it, and those that others are tied to stay free."""
    parents, leaders, tied = {each.parent for each in parameters.values()}, dict[str, str](), {}
    for name, each in parameters.items():
        if each.is_free and name not in parents and (leader := leaders.setdefault(each.group, name)) != name:
            tied[name] = evolve(each, transform="tied", parent=leader)
    return parameters | tied


def _ancestor(child: Parameter, parameters: dict[str, Parameter]) -> str:
    each, seen = child, set()
    while each.transform == "tied":
        if not each.parent:
            raise each.line.error(f"{each.name} is tied, but its parent is not given")
        if each.parent not in parameters:
            advice = nearest(each.parent, parameters)
            raise each.line.error(f"{each.name} is tied to {each.parent}, which is no parameter{advice}")
        if each.name in seen:
            raise each.line.error(f"{each.name} is tied in a circle")
        seen.add(each.name)
        each = parameters[each.parent]
    if each.is_free and each.initial == 0:
        raise child.line.error(f"{child.name} is tied to {each.name}, whose initial value 0 gives no ratio")
    return each.name
