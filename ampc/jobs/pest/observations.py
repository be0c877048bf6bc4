"""A control file's observations and its equations of prior information."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple, Self

from attrs import evolve, frozen

from ampc.jobs.pest.parameters import Parameter
from ampc.jobs.pest.sections import Line, Row, Section
from ampc.jobs.pest.settings import refuse_columns
from ampc.jobs.section import nearest

_COLUMNS = ("obsnme", "obsval", "weight", "obgnme")
_ALIASES = {"name": "obsnme", "value": "obsval", "group": "obgnme"}
_EQUATION_ALIASES = {"name": "obsnme", "pilbl": "obsnme", "group": "obgnme"}
# What the name of a group of inequalities starts with.
_LESS, _GREATER = ("less", "l_", ">@"), ("greater", "g_", "<@")
_TERM = re.compile(
    r"\s*(?P<sign>[-+]?)\s*(?:(?P<factor>[-+]?[\d.]+(?:[ed][-+]?\d+)?)\s*\*\s*)?"
    r"(?:log\s*\(\s*(?P<logged>[^\s()]+)\s*\)|(?P<plain>[^\s()*+]+))\s*"
)


class Term(NamedTuple):
    factor: float
    parameter: str
    log: bool


@frozen(kw_only=True)
class Observation:
    """A row of the observation data, or an equation of prior information, which alone has terms.

    Attributes:
        sd: That of its noise, if a column gives one.
        at_most: The limit, if it says only that the output is at most this. `at_least` is the opposite.
    """

    line: Line
    name: str
    value: float
    weight: float
    group: str
    sd: float | None
    at_most: float | None
    at_least: float | None
    terms: tuple[Term, ...] = ()

    @classmethod
    def of(cls, row: Row, terms: tuple[Term, ...] = ()) -> Self:
        name, group, value = row.name("obsnme"), row.name("obgnme", "obgnme"), row.number("obsval")
        weight, sd = row.number("weight"), row.optional("standard_deviation")
        if weight < 0 or 0 < weight < 1e-150:
            raise row.line.error(
                f"{name} has the weight {weight:g}: expected 0, or an inverse standard deviation"
            )
        if weight and sd is not None and sd <= 0:
            raise row.line.error(f"{name} has the standard_deviation {sd:g}, which must be above 0")
        at_most, at_least = row.optional("less_than"), row.optional("greater_than")
        if at_most is None and at_least is None:
            at_most, at_least = (value if group.startswith(each) else None for each in (_LESS, _GREATER))
        elif at_most is not None and at_least is not None and at_most <= at_least:
            raise row.line.error(f"{name} cannot be less than {at_most:g} and greater than {at_least:g}")
        limits = {"at_most": at_most, "at_least": at_least}
        return cls(
            line=row.line, name=name, value=value, weight=weight, group=group, sd=sd, terms=terms, **limits
        )

    @property
    def is_inequality(self) -> bool:
        return self.at_most is not None or self.at_least is not None

    @property
    def noise(self) -> float:
        """The sd of a weighted observation."""
        return self.sd or 1 / self.weight


def read_observations(
    data: Section, prior_information: Section, parameters: Mapping[str, Parameter]
) -> dict[str, Observation]:
    """By name, with the equations last."""
    rows = list(data.rows(_COLUMNS, _ALIASES))
    refuse_columns(rows)
    equations = [_equation(row, parameters) for row in _equation_rows(prior_information)]
    observations: dict[str, Observation] = {}
    for each in (*map(Observation.of, rows), *equations):
        if (earlier := observations.setdefault(each.name, each)) is not each:
            raise each.line.error(
                f"{each.name} is on line {earlier.line.number} of {earlier.line.path.name} too"
            )
    return observations


def _equation_rows(section: Section) -> Iterator[Row]:
    if section.form == "external":
        yield from section.rows((), _EQUATION_ALIASES)
        return
    joined: list[tuple[Line, list[str]]] = []
    for line in section.lines:
        if line.text.startswith("&") and joined:
            joined[-1][1].extend(evolve(line, text=line.text[1:]).words)
        else:
            joined.append((line, line.words))
    for line, words in joined:
        left, _, right = " ".join(words[1:]).partition("=")
        if len(last := right.split()) != 3:
            raise line.error("expected a label, an equation such as 1.0 * log(k) = 2.0, a weight and a group")
        yield Row(
            line, {"obsnme": words[0], "equation": f"{left}={last[0]}", "weight": last[1], "obgnme": last[2]}
        )


def _equation(row: Row, parameters: Mapping[str, Parameter]) -> Observation:
    left, _, right = row.name("equation").partition("=")
    terms, place = list[Term](), 0
    while place < len(left) or not terms:
        if not (match := _TERM.match(left, place)) or (terms and not match["sign"]):
            raise row.line.error(
                f"expected a term such as + 2.0 * k or - 1.0 * log(k), not {left[place:][:40]!r}"
            )
        name, place = match["logged"] or match["plain"], match.end()
        if name not in parameters:
            raise row.line.error(f"{name} is no parameter{nearest(name, parameters)}")
        each = parameters[name]
        if match["logged"] and (each.low if each.is_free else each.initial) <= 0:
            raise row.line.error(f"it takes the log of {name}, which may be 0 or less")
        if each.transform == "log" and not match["logged"]:
            raise row.line.error(f"{name} is log-transformed, so an equation takes log({name})")
        factor = row.line.as_number(match["factor"] or "1", f"the factor of {name}")
        terms.append(Term(-factor if match["sign"] == "-" else factor, name, bool(match["logged"])))
    value = row.line.as_number(right, "the equation's right side")
    return Observation.of(Row(row.line, {**row.cells, "obsval": repr(value)}), tuple(terms))
