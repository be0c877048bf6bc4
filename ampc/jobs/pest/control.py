"""All that a control file says of the parameters and the observations."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Self

import numpy as np
from attrs import frozen
from scipy import sparse

from ampc.jobs.pest.covariances import Covariance
from ampc.jobs.pest.observations import Observation, read_observations
from ampc.jobs.pest.parameters import Parameter, read_parameters
from ampc.jobs.pest.sections import Sections, read_lines
from ampc.jobs.pest.settings import Settings
from ampc.jobs.section import nearest


@frozen(eq=False)
class Control:
    sections: Sections
    settings: Settings
    parameters: dict[str, Parameter]
    observations: dict[str, Observation]

    @classmethod
    def read(cls, path: Path) -> Self:
        sections = Sections.read(path)
        settings = Settings.of(sections)
        parameters = read_parameters(sections.required("parameter data"), settings.flag("tie_by_group"))
        data, equations = sections.required("observation data"), sections.optional("prior information")
        return cls(sections, settings, parameters, read_observations(data, equations, parameters))

    @property
    def folder(self) -> Path:
        return self.sections.path.parent

    @property
    def free(self) -> list[Parameter]:
        return [each for each in self.parameters.values() if each.is_free]

    @property
    def weighted(self) -> list[Observation]:
        return [each for each in self.observations.values() if each.weight and not self._is_prediction(each)]

    def forecasts(self) -> list[str]:
        """The setting lists their names, or gives a file that does."""
        names = [name for name, each in self.observations.items() if self._is_prediction(each)]
        if (line := self.settings.lines.get("forecasts")) is not None:
            is_file = line.text.lower() not in self.observations and line.has_file(line.text, self.folder)
            for each in read_lines(line.file(line.text, self.folder)) if is_file else [line]:
                for name in re.findall(r"[^\s,]+", each.text.lower()):
                    if name not in self.observations:
                        raise each.error(
                            f"the forecast {name} is no observation{nearest(name, self.observations)}"
                        )
                    names.append(name)
        return list(dict.fromkeys(names))

    def covariance(self, setting: str, order: list[str]) -> Covariance | None:
        line = self.settings.lines.get(setting)
        return None if line is None else Covariance.read(line.file(line.text, self.folder), order)

    def group_covariances(self) -> dict[str, Covariance]:
        """The matrices that stand in for the weights of some groups. Their rows are in the file's order."""
        found, section = {}, self.sections.optional("observation groups")
        for line in section.lines if section.form != "external" else []:
            group, *rest = line.words or [""]
            members = [name for name, each in self.observations.items() if each.group == group.lower()]
            for name in (word for word in rest if not re.fullmatch(r"[-+\d.edED]+", word)):
                read = Covariance.read(line.file(name, self.folder), members)
                if len(read.names) != len(members):
                    raise line.error(
                        f"the group has {len(members)} members, and {name} has {len(read.names)} rows"
                    )
                named = set(read.names) == set(members)
                found[group.lower()] = read if named else Covariance(read.path, tuple(members), read.matrix)
        return found

    def equations(self, names: list[str], order: list[str]) -> sparse.csr_array:
        """The factors of these equations, on the parameters in this order and then on their logs."""
        places, size = {name: place for place, name in enumerate(order)}, len(order)
        terms = [(row, term) for row, name in enumerate(names) for term in self.observations[name].terms]
        at = np.array([(row, places[term.parameter] + size * term.log) for row, term in terms], np.intp)
        return sparse.csr_array(
            ([term.factor for _, term in terms], tuple(at.reshape(-1, 2).T)), (len(names), 2 * size)
        )

    def miscounts(self) -> Iterator[str]:
        """Warnings where the control data count other than the sections hold, as after a careless edit."""
        equations = sum(bool(each.terms) for each in self.observations.values())
        counts = {
            "NPAR": len(self.parameters),
            "NOBS": len(self.observations) - equations,
            "": 0,
            "NPRIOR": equations,
        }
        for line in self.sections.optional("control data").lines[1:2]:
            for (name, count), word in zip(counts.items(), line.words, strict=False):
                if name and word != str(count):
                    yield line.say(f"{name} is {word}, but the file has {count}. All of those are used.")

    def _is_prediction(self, observation: Observation) -> bool:
        return observation.group == "predict" and self.settings.mode == "prediction"
