"""A result as the groups that ArviZ knows."""

import math
from collections.abc import Callable, Container, Sequence
from typing import Any

import numpy as np

from ampc._support.extras import require
from ampc._support.words import printable
from ampc.result.files.netcdf import Group
from ampc.result.predictive import Predictive
from ampc.result.record import Record

# Fewer draws than this would make a poor posterior, so it is then not thinned to match the predictions.
_FEWEST_MATCHED = 1000
# More parameters than this are one variable, since each variable costs milliseconds to write and to read.
_MOST_VARIABLES = 600
# The most numbers of one field that ArviZ is given in memory.
_FIELD_NUMBERS = 20_000_000


def to_arviz(result: Record) -> Any:
    arviz = require("arviz", "arviz", "Result.to_arviz")
    xarray = require("xarray", "arviz", "Result.to_arviz")
    datasets = {
        title: xarray.Dataset(group.variables, attrs=group.attributes).copy(deep=True)
        for title, group in arviz_groups(result, result.predictive).items()
    }
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**datasets)
    return xarray.DataTree.from_dict(datasets)


def arviz_groups(
    result: Record, predictive: Predictive, thinning: Callable[[int], int] | None = None
) -> dict[str, Group]:
    """With `thinning`, which says how far to thin an array of so many numbers, they are those of a file."""
    chains, count, _ = result.draws.shape
    observed = np.flatnonzero(~np.isnan(result.data))
    kept = np.arange(0, count, predictive.thin)
    shown = kept if chains * len(kept) >= _FEWEST_MATCHED else np.arange(count)

    def coordinates(**values: Any) -> dict[str, Any]:
        return {name: ((name,), each) for name, each in values.items()}

    def predicted(**arrays: Any) -> Group:
        variables = coordinates(chain=np.arange(chains), draw=kept, observation=observed)
        for name, values in arrays.items():
            if values is not None:
                flat = values.reshape(chains, len(kept), -1)
                variables[name] = (("chain", "draw", "observation"), flat[..., observed])
        return Group(variables, {"source": predictive.source})

    posterior = coordinates(chain=np.arange(chains), draw=shown)
    names = _variable_names([*result.names, *result._fields])
    if len(result.names) > _MOST_VARIABLES:
        posterior[_free("parameters", result._fields)] = (
            ("chain", "draw", "parameter"),
            result.draws[:, shown],
        )
    else:
        for column, name in enumerate(names[: len(result.names)]):
            posterior[name] = (("chain", "draw"), result.draws[:, shown, column])
    for name, field in zip(names[len(result.names) :], result._fields.values(), strict=True):
        numbers = chains * len(shown) * field.size
        some = shown[:: thinning(numbers) if thinning else math.ceil(numbers / _FIELD_NUMBERS)]
        draw = "draw" if len(some) == len(shown) else _free(f"{name}_draw", names)
        values = field.source.values((count * np.arange(chains)[:, None] + some).ravel())
        posterior |= coordinates(**{draw: some})
        posterior[name] = (
            ("chain", draw, _free(f"{name}_point", names)),
            values.reshape(chains, len(some), -1),
        )
    attributes: dict[str, str | int] = {
        "inference_library": "ampc",
        "inference_library_version": result.version,
        "converged": int(result.converged),
        "message": printable(" ".join(result.message.splitlines())),
        "seed": str(result.seed),  # No netCDF integer holds 128 bits.
    }
    data = {"y": (("observation",), result.data.ravel()[observed])}
    groups = {
        "posterior": Group(posterior, attributes),
        "observed_data": Group(coordinates(observation=observed) | data),
        "posterior_predictive": predicted(y=predictive.observations, output=predictive.outputs),
    }
    if predictive.log_likelihood is not None:
        groups["log_likelihood"] = predicted(y=predictive.log_likelihood)
    if result._layout.keyed:
        _add_sets(result, predictive, groups)
    if result.forecasts:
        groups["predictions"] = _predictions(result, thinning)
    return groups


def _add_sets(result: Record, predictive: Predictive, groups: dict[str, Group]) -> None:
    """Each data set in its own shape, beside the flat `y` that the log likelihood goes with."""
    names = _variable_names(list(result._layout.shapes), taken=("y", "output", "observation"))
    drawn = predictive.observations
    for title, values, leading in (
        ("observed_data", result.data, ()),
        ("posterior_predictive", drawn, ("chain", "draw")),
    ):
        for name, own in zip(
            names, result.split(values).values() if values is not None else (), strict=False
        ):
            groups[title].variables[name] = (
                (*leading, *_dimensions(name, own.ndim - len(leading), names)),
                own,
            )


def _predictions(result: Record, thinning: Callable[[int], int] | None) -> Group:
    """A forecast that is thinned more than the others has its own dimension of draws."""
    (chains, count, _), names = result.draws.shape, _variable_names(list(result.forecasts))
    steps = [thinning(each._count * each._size) if thinning else 1 for each in result.forecasts.values()]
    least = min(each.thin * step for each, step in zip(result.forecasts.values(), steps, strict=True))
    variables: dict[str, Any] = {"chain": (("chain",), np.arange(chains))}
    for name, each, step in zip(names, result.forecasts.values(), steps, strict=True):
        draw = "draw" if each.thin * step == least else _free(f"{name}_draw", names)
        kept = np.arange(0, count, each.thin * step)
        blocks = [block.reshape(chains, -1, block.shape[1])[:, ::step].copy() for block in each._blocks()]
        values = np.concatenate([np.empty((chains, len(kept), 0)), *blocks], axis=2)
        variables[draw] = ((draw,), kept)
        variables[name] = (
            ("chain", draw, *_dimensions(name, len(each._shape), names)),
            values.reshape(chains, len(kept), *each._shape),
        )
    untrusted = [
        name for name, each in zip(names, result.forecasts.values(), strict=True) if not each.trusted
    ]
    return Group(variables, {"not_trusted": ", ".join(untrusted)} if untrusted else {})


def _dimensions(name: str, count: int, taken: Sequence[str]) -> list[str]:
    return [_free(f"{name}_dim_{axis}", taken) for axis in range(count)]


def _free(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name


def _variable_names(names: Sequence[str], taken: Sequence[str] = ()) -> list[str]:
    """Distinct names that netCDF and xarray accept. Those that they accept already are unchanged."""
    reserved = {"chain", "draw", "", ".", "..", *taken}
    used = {*reserved, *names}
    accepted = []
    for name in names:
        candidate = printable(name).replace("/", "\N{DIVISION SLASH}")
        if candidate != name or name in reserved:
            candidate = _free(candidate, used)
        used.add(candidate)
        accepted.append(candidate)
    return accepted
