"""A result as the groups that ArviZ knows."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ampc._support.extras import require
from ampc._support.words import printable
from ampc.result.netcdf import Group

if TYPE_CHECKING:
    from ampc.result.result import Result

# Fewer draws than this would make a poor posterior, so it is then not thinned to match the predictions.
_FEWEST_MATCHED = 1000


def to_arviz(result: "Result") -> Any:
    arviz = require("arviz", "arviz", "Result.to_arviz")
    xarray = require("xarray", "arviz", "Result.to_arviz")
    datasets = {
        title: xarray.Dataset(group.variables, attrs=group.attributes).copy(deep=True)
        for title, group in arviz_groups(result).items()
    }
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**datasets)
    return xarray.DataTree.from_dict(datasets)


def arviz_groups(result: "Result") -> dict[str, Group]:
    predictive = result.predictive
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
    for column, name in enumerate(_variable_names(result.names)):
        posterior[name] = (("chain", "draw"), result.draws[:, shown, column])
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
    return groups


def _variable_names(names: Sequence[str]) -> list[str]:
    """Distinct names that netCDF and xarray accept. Those that they accept already are unchanged."""
    reserved = {"chain", "draw", "", ".", ".."}
    taken = {*reserved, *names}
    accepted = []
    for name in names:
        candidate = printable(name).replace("/", "\N{DIVISION SLASH}")
        if candidate != name or name in reserved:
            while candidate in taken:
                candidate += "_"
        taken.add(candidate)
        accepted.append(candidate)
    return accepted
