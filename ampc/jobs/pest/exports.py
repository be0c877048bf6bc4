"""A result in PEST's own files, which its utilities and pyEMU read."""

import csv
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array
from ampc.inference.result import Result
from ampc.jobs.pest.control import Control
from ampc.jobs.pest.model import PestModel, left_sides
from ampc.priors.prior import Prior
from ampc.store.rows import read_runs
from ampc.store.store import Store

# An ensemble file has a column for every parameter, tied ones too, so it is thinned to so many numbers.
_MOST_NUMBERS = 2_000_000
_FEWEST_ROWS = 200


@frozen(eq=False)
class Exports:
    control: Control
    prior: Prior
    model: PestModel
    store: Path

    def __call__(self, result: Result, folder: Path) -> None:
        stem = self.control.sections.path.stem
        if (best := result.best_fit) is not None:
            values = self._parameters(best.parameters)
            self._write_par(folder / f"{stem}.par", values)
            outputs = {**result._layout.split_rows(best.outputs.ravel()), **best.extras}
            self._write_rei(folder / f"{stem}.rei", values, self._by_name(outputs))
        free, outputs = self._draws(result)
        if result.check is None:
            outputs |= self._stored(free)
        parameters = dict(zip(self.control.parameters, self._parameters(free).T, strict=True))
        _write_ensemble(folder / f"{stem}.par.csv", parameters)
        known = self._by_name({key: values.reshape(len(free), -1).T for key, values in outputs.items()})
        names = [name for name, each in self.control.observations.items() if name in known and not each.terms]
        _write_ensemble(folder / f"{stem}.obs.csv", {name: known[name] for name in names})

    def _draws(self, result: Result) -> tuple[Array, dict[str, Array]]:
        """Some draws of the free parameters, and the data sets and the forecasts at those."""
        chains, length, _ = result.draws.shape
        predicted = np.arange(chains * length).reshape(chains, length)[:, :: result.predictive.thin].ravel()
        stride = -(-len(predicted) // max(_FEWEST_ROWS, _MOST_NUMBERS // len(self.control.parameters)))
        rows = predicted[::stride]
        outputs = result._layout.split_rows(result.predictive.outputs.reshape(len(predicted), -1)[::stride])
        for key in self.model.forecasts:
            if key in result.forecasts and len(draws := result.forecasts[key].draws) == chains * length:
                outputs[key] = draws[rows]
        return result.draws.reshape(chains * length, -1)[rows, : self.prior.size], outputs

    def _stored(self, free: Array) -> dict[str, Array]:
        """The unweighted observations too, if the model has run at every one of these draws."""
        with Store(self.store)._reading() as (db, _):
            runs = {row.attempt.parameters.tobytes(): row for row in read_runs(db) if not row.attempt.cause}
        rows = [row for draw in free if (row := runs.get(draw.tobytes()))]
        ways = self.model._how_read()
        return {
            key: np.array([row.attempt.extras[key] for row in rows])
            for key in self.model._recorded
            if len(rows) == len(free) and all(row.setup.readings.get(key) == ways[key] for row in rows)
        }

    def _parameters(self, free: Array) -> Array:
        """Rows of all of them, in the control file's order."""
        places = {name: place for place, name in enumerate(self.prior.all_names)}
        return self.prior.with_fixed(free)[..., [places[name] for name in self.control.parameters]]

    def _by_name(self, outputs: Mapping[str, Array]) -> dict[str, Array]:
        return {
            name: value
            for key, values in outputs.items()
            for name, value in zip(self.model.observations.get(key, ()), np.atleast_1d(values), strict=False)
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
