"""A result in PEST's own files, which its utilities and pyEMU read."""

import csv
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array
from ampc.inference.result import Result
from ampc.jobs.pest.control import Control
from ampc.jobs.pest.model import left_sides
from ampc.priors.prior import Prior

# An ensemble file has a column for every parameter, tied ones too, so it is thinned to so many numbers.
_MOST_NUMBERS = 2_000_000
_FEWEST_ROWS = 200


@frozen(eq=False)
class Exports:
    """`observations` has the names behind each of the model's outputs."""

    control: Control
    prior: Prior
    observations: Mapping[str, list[str]]

    def __call__(self, result: Result, folder: Path) -> None:
        stem = self.control.sections.path.stem
        if (best := result.best_fit) is not None:
            values = self._parameters(best.parameters)
            self._write_par(folder / f"{stem}.par", values)
            outputs = {**result._layout.split_rows(best.outputs.ravel()), **best.extras}
            self._write_rei(folder / f"{stem}.rei", values, self._by_name(outputs))
        chains, length, _ = result.draws.shape
        thin = result.predictive.thin
        outputs = result._layout.split_rows(result.predictive.outputs.reshape(-1, result.data.size))
        # A row of one file is the same draw as that row of the other.
        draws = np.arange(chains * length).reshape(chains, length)[:, ::thin].ravel()
        for key, forecast in result.forecasts.items():
            if key in self.observations and key not in outputs and forecast.thin == 1:
                outputs[key] = forecast.draws[draws]
        most = max(_FEWEST_ROWS, _MOST_NUMBERS // len(self.control.parameters))
        rows = np.arange(len(draws))[:: -(-len(draws) // most)]
        parameters = self._parameters(
            result.draws.reshape(chains * length, -1)[draws[rows], : self.prior.size]
        )
        _write_ensemble(
            folder / f"{stem}.par.csv", dict(zip(self.control.parameters, parameters.T, strict=True))
        )
        known = self._by_name({key: values[rows].reshape(len(rows), -1).T for key, values in outputs.items()})
        names = [name for name, each in self.control.observations.items() if name in known and not each.terms]
        _write_ensemble(folder / f"{stem}.obs.csv", {name: known[name] for name in names})

    def _parameters(self, free: Array) -> Array:
        """Rows of all of them, in the control file's order."""
        places = {name: place for place, name in enumerate(self.prior.all_names)}
        return self.prior.with_fixed(free)[..., [places[name] for name in self.control.parameters]]

    def _by_name(self, outputs: Mapping[str, Array]) -> dict[str, Array]:
        return {
            name: value
            for key, values in outputs.items()
            for name, value in zip(self.observations.get(key, ()), np.atleast_1d(values), strict=False)
        }

    def _write_par(self, path: Path, values: Array) -> None:
        rows = (
            f"{name:<20} {value:24.16E} {each.scale:24.16E} {each.offset:24.16E}\n"
            for (name, each), value in zip(self.control.parameters.items(), values, strict=True)
        )
        path.write_text("double point\n" + "".join(rows), encoding="utf-8")

    def _write_rei(self, path: Path, values: Array, modelled: dict[str, Array]) -> None:
        equations = [name for name, each in self.control.observations.items() if each.terms]
        sides = left_sides(self.control.equations(equations, list(self.control.parameters)), values)
        modelled |= dict(zip(equations, sides, strict=True))
        titles = "".join(f" {title:>20}" for title in ("Measured", "Modelled", "Residual", "Weight"))
        rows = [" MODEL OUTPUTS OF THE RUN THAT FITS BEST:-\n\n", f" {'Name':<20} {'Group':<20}{titles}\n"]
        for name, each in self.control.observations.items():
            output = float(modelled.get(name, np.nan))
            numbers = "".join(
                f" {number:20.12G}" for number in (each.value, output, each.value - output, each.weight)
            )
            rows.append(f" {name:<20} {each.group:<20}{numbers}\n")
        path.write_text("".join(rows), encoding="utf-8")


def _write_ensemble(path: Path, columns: Mapping[str, Array]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerow(["real_name", *columns])
        for place, row in enumerate(np.array(list(columns.values())).T):
            file.write(f"{place}," + ",".join(map(repr, row.tolist())) + "\n")
