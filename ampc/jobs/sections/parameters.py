"""A job file's `[parameters]`: priors, fixed values, ties, tables of those, and fields."""

from typing import Any, Self

from attrs import Factory, define

from ampc._support.text import suggestion
from ampc.jobs.section import Section, is_number
from ampc.jobs.sections import parameter_tables, priors
from ampc.priors.entries import Tied
from ampc.priors.field import RandomField


@define
class Parameters:
    """The parameters in their order, with each table's rows in the table's place.

    Attributes:
        entries: What `Problem` takes as its prior.
        spellings: Each fixed value, as the user wrote it.
        readings: How the tables were read.
    """

    entries: dict[str, Any] = Factory(dict)
    spellings: dict[str, str] = Factory(dict)
    units: dict[str, str] = Factory(dict)
    readings: list[str] = Factory(list)
    _ties: dict[str, Section] = Factory(dict)

    @classmethod
    def read(cls, section: Section, written: dict[str, Any]) -> Self:
        """`written` is the same table with its decimal numbers left as text."""
        parameters = cls()
        for name, value in section.content.items():
            if is_number(value):
                entry = Section({"value": value}, section.file, (*section.place, name))
            else:
                entry = section.section(name, f"{priors.EXAMPLE}, or a number")
            if "table" in entry:
                rows, reading = parameter_tables.read_rows(entry)
                parameters.readings.append(reading)
            else:
                spelling = written[name] if is_number(value) else written[name].get("value")
                rows = [(name, entry, str(spelling).replace("_", ""))]
            for each in rows:
                parameters._add(*each)
        if all(map(is_number, parameters.entries.values())):
            raise section.error(None, f"expected at least one prior, such as k = {priors.EXAMPLE}")
        parameters.entries |= {name: parameters._tie(name) for name in parameters._ties}
        return parameters

    def _add(self, name: str, entry: Section, spelling: str) -> None:
        if name in self.entries:
            raise entry.error(None, f"there are two parameters named {name!r}: give each its own name")
        if "unit" in entry:
            self.units[name] = entry.text("unit")
        if "tied" in entry:
            entry.allow("tied", "factor", "unit")
            self.entries[name], self._ties[name] = None, entry
        elif "value" in entry and "prior" not in entry:
            entry.allow("value", "unit")
            self.entries[name], self.spellings[name] = entry.number("value"), spelling
        elif entry.content.get("prior") == "field":
            self.entries[name], reading = parameter_tables.read_field(entry)
            self.readings.append(reading)
        else:
            self.entries[name] = priors.read_prior(entry, parameter=True)

    def _tie(self, name: str) -> Tied:
        """A chain of ties ends at a parameter that is free or fixed."""
        chain, factor = [name], 1.0
        while (entry := self._ties.get(chain[-1])) is not None:
            parent = entry.text("tied", what="the name of another parameter, in quotes")
            if parent not in self.entries or isinstance(self.entries[parent], RandomField):
                raise entry.expected(
                    "tied", "another parameter that is no field", suggestion(parent, self.entries)
                )
            if parent in chain:
                circle = " to ".join([*chain[chain.index(parent) :], parent])
                raise entry.error("tied", f"the ties go round in a circle, from {circle}: give one a prior")
            chain.append(parent)
            factor *= entry.number("factor", 1)
        return Tied(chain[-1], factor)
