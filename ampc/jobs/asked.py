"""What a job file fits and what it predicts: its data sets, forecasts and candidates."""

from typing import Any, Self

from attrs import Factory, define

from ampc.jobs.section import Section
from ampc.jobs.sections.outputs import Output, read_data_set, read_forecast

# For each kind of output: what to call one, an example of its name, and its keys beside those of its reader.
_KINDS = {
    "data": ("data set", "head", ("validation", "unit")),
    "forecasts": ("forecast", "peak", ("scenario", "limit", "unit")),
    "candidates": ("candidate", "new_wells", ("sd", "scenario", "unit")),
}


@define
class Asked:
    """The outputs in the job file's order, and what the file says of each, by name."""

    outputs: dict[str, Output] = Factory(dict)
    validation: list[str] = Factory(list)
    scenarios: dict[str, str] = Factory(dict)
    units: dict[str, str] = Factory(dict)
    limits: dict[str, float] = Factory(dict)
    candidates: dict[str, float] = Factory(dict)

    @classmethod
    def read(cls, job: Section, scenarios: list[str]) -> Self:
        asked = cls()
        if not job.section("data", "[data.head]").content:
            raise job.expected("data", "at least one data set, such as [data.head]")
        for kind, (_, example, own) in _KINDS.items():
            table = job.section(kind, f"[{kind}.{example}]", {})
            for name in table.content:
                if name in asked.outputs:
                    noun = _KINDS[asked.outputs[name].section.place[0]][0]
                    raise table.error(name, f"expected a name that no {noun} has")
                section = table.section(name, f"[{kind}.{example}], with a name")
                read = read_data_set if kind == "data" else read_forecast
                asked.outputs[name] = read(section.without(*own))
                asked._note(name, section, scenarios)
        if len(asked.validation) == len(job.content["data"]):
            raise job.error("data", "every data set has validation = true, which leaves nothing to fit")
        return asked

    def of_scenario(self, scenario: str | None) -> dict[str, Output]:
        """The outputs of this scenario's model, or with None those of the one that is calibrated."""
        return {name: each for name, each in self.outputs.items() if self.scenarios.get(name) == scenario}

    def arguments(self) -> dict[str, Any]:
        """Those of `Problem` that describe its outputs."""
        sets = {name: each for name, each in self.outputs.items() if each.data is not None}
        return {
            "data": {name: each.data for name, each in sets.items()},
            "noise": {name: each.noise for name, each in sets.items()},
            "labels": {name: each.labels for name, each in self.outputs.items() if each.labels is not None},
            "validation": self.validation,
            "limits": self.limits,
            "candidates": self.candidates,
        }

    def _note(self, name: str, section: Section, scenarios: list[str]) -> None:
        if section.flag("validation"):
            self.validation.append(name)
        if "scenario" in section:
            if not scenarios:
                raise section.expected("scenario", "the name of a table such as [scenarios.pumping]")
            self.scenarios[name] = section.choice("scenario", scenarios)
        if "unit" in section:
            self.units[name] = section.text("unit")
        if "limit" in section:
            self.limits[name] = section.number("limit")
        if section.place[0] == "candidates":
            self.candidates[name] = section.number("sd", above=0)
