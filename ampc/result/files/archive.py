"""A saved result: ArviZ's groups, and others for all that ArviZ has no place for.

Format 2 adds the data sets, fixed parameters, forecasts and search, of which a file of format 1 has none.
Format 3 adds all that `answers` describes, and keeps the forecasts there.
"""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from attrs import asdict, evolve

from ampc._support.arrays import Array, read_only
from ampc._support.data.layout import PLAIN, Layout
from ampc.diagnostics.check import Check
from ampc.diagnostics.history import History, Round, Search
from ampc.result.files import answers
from ampc.result.files.export import arviz_groups
from ampc.result.files.netcdf import Group
from ampc.result.forecast import Forecast
from ampc.result.predictive import BestFit, Predictive
from ampc.result.record import Record
from ampc.store.table import RunTable

# Loading skips the posterior group, which may be thinned or renamed, and takes the draws from "ampc".
GROUPS_READ = (
    "ampc",
    "runs",
    "history",
    "check",
    "best_fit",
    "posterior_predictive",
    "log_likelihood",
    "predictions",
)
# An array of draws is saved whole up to the first size, and a larger one is thinned to the second (0.8 MB).
_SAVED_WHOLE, _THINNED_TO = 400_000, 100_000
_PLAIN_FIELDS = ("converged", "message", "model_runs", "low_fidelity_runs", "version")
_TEXT_LISTS = ("names", "warnings", "notes")


def to_groups(result: Record) -> dict[str, Group]:
    runs, rounds, predictive = result.runs, result.history.rounds, _thinned(result.predictive)
    points = [each.points for each in rounds if len(each.points)] or [runs.parameters[:0]]
    # JSON holds any text, and as an array of bytes it falls under the checksum.
    record = {name: getattr(result, name) for name in _PLAIN_FIELDS + _TEXT_LISTS} | {
        "seed": str(result.seed),
        "data_shape": result.data.shape,
        "thin": predictive.thin,
        "source": result.predictive.source,
        "phases": runs.phases,
        "causes": runs.causes,
        "fixed": result.fixed,
        "search": result.history.search and asdict(result.history.search),
        "data_sets": result._layout.shapes if result._layout.keyed else None,
    }
    record["answers"], packed = answers.pack(result)
    groups = arviz_groups(result, predictive, _thinning)
    groups["ampc"] = _group(
        record=("byte", np.frombuffer(json.dumps(record, default=np.generic.item).encode(), np.uint8)),
        answers=("answers_byte", packed),
        draws=("chain draw name", result.draws),
        r_hat=("name", result.r_hat),
        effective_size=("name", result.effective_size),
        log_evidence=("value_and_error", [result.log_evidence, result.log_evidence_error]),
        data=("output", result.data.ravel()),
        prior_quantiles=("score parameter", result.prior_quantiles),
    )
    groups["runs"] = _group(
        parameters=("run parameter", runs.parameters),
        outputs=("run output", runs.outputs),
        seconds=("run", runs.seconds),
    )
    groups["history"] = _group(
        runs=("round", [each.runs for each in rounds]),
        error=("round", [each.error for each in rounds]),
        radius=("round", [each.radius for each in rounds]),
        point_count=("round", [len(each.points) for each in rounds]),
        points=("point parameter", np.vstack(points)),
        literal_chain=("step column", result.history.chain),
    )
    if check := result.check:
        groups["check"] = _group(
            differences=("run", check.differences),
            output_errors=("run", check.output_errors),
            distance_upper=("value", [check.distance_upper]),
        )
    if best := result.best_fit:
        groups["best_fit"] = _group(
            parameters=("parameter", best.parameters),
            outputs=("output", best.outputs.ravel()),
            log_likelihood=("value", [best.log_likelihood]),
        )
    return groups


def _thinning(numbers: int) -> int:
    return 1 if numbers <= _SAVED_WHOLE else math.ceil(numbers / _THINNED_TO)


def _thinned(predictive: Predictive) -> Predictive:
    step = _thinning(predictive.outputs.size)
    arrays = {name: getattr(predictive, name) for name in ("outputs", "observations", "log_likelihood")}
    kept = {name: each[:, ::step] for name, each in arrays.items() if each is not None}
    return evolve(predictive, thin=predictive.thin * step, **kept)


def _group(**variables: tuple[str, Any]) -> Group:
    present = {name: pair for name, pair in variables.items() if pair[1] is not None}
    return Group(
        {name: (tuple(axes.split()), np.asarray(values)) for name, (axes, values) in present.items()}
    )


def to_fields(arrays: Mapping[str, Array]) -> dict[str, Any]:
    """The arguments of `Result`, from the arrays of `GROUPS_READ`."""
    record = json.loads(arrays["ampc/record"].tobytes())
    data = arrays["ampc/data"].reshape(record["data_shape"])
    log_evidence, log_evidence_error = arrays["ampc/log_evidence"].tolist()
    check = best_fit = None
    if "check/differences" in arrays:
        (distance,) = arrays.get("check/distance_upper", [np.inf])
        check = Check(arrays["check/differences"], arrays["check/output_errors"], float(distance))
    if "best_fit/parameters" in arrays:
        best_fit = BestFit(
            parameters=arrays["best_fit/parameters"],
            outputs=arrays["best_fit/outputs"].reshape(data.shape),
            log_likelihood=arrays["best_fit/log_likelihood"].item(),
        )
    found = {
        **{name: record[name] for name in _PLAIN_FIELDS},
        **{name: tuple(record[name]) for name in _TEXT_LISTS},
        **{name: arrays[f"ampc/{name}"] for name in ("draws", "r_hat", "effective_size", "prior_quantiles")},
        "seed": int(record["seed"]),
        "data": data,
        "_layout": _layout(record),
        "fixed": record.get("fixed", {}),
        "forecasts": {each["key"]: _forecast(arrays, each) for each in record.get("forecasts", [])},
        "log_evidence": log_evidence,
        "log_evidence_error": log_evidence_error,
        "check": check,
        "best_fit": best_fit,
        "history": _history(arrays, record.get("search")),
        "predictive": _predictive(arrays, record, data),
        "runs": RunTable(
            parameters=arrays["runs/parameters"],
            outputs=arrays["runs/outputs"],
            seconds=arrays["runs/seconds"],
            phases=tuple(record["phases"]),
            causes=tuple(record["causes"]),
        ),
    }
    return found | (
        answers.unpack(record["answers"], arrays["ampc/answers"], best_fit) if "answers" in record else {}
    )


def _layout(record: dict[str, Any]) -> Layout:
    shapes = record.get("data_sets") or {PLAIN: record["data_shape"]}
    return Layout({key: tuple(shape) for key, shape in shapes.items()}, keyed=bool(record.get("data_sets")))


def _forecast(arrays: Mapping[str, Array], record: dict[str, Any]) -> Forecast:
    """From a file of format 2."""
    draws = arrays[f"predictions/{record['variable']}"]
    chains, count, *shape = draws.shape
    return Forecast(
        draws=draws.reshape(chains * count, *shape),
        **{name: record[name] for name in ("error", "trusted", "thin")},
    )


def _history(arrays: Mapping[str, Array], search: dict[str, Any] | None) -> History:
    ends = np.cumsum(arrays["history/point_count"], dtype=int)
    columns = [arrays[f"history/{name}"].tolist() for name in ("runs", "error", "radius")]
    blocks = np.split(read_only(arrays["history/points"]), ends)[:-1]
    rounds = tuple(
        Round(runs=runs, error=error, radius=radius, points=points)
        for runs, error, radius, points in zip(*columns, blocks, strict=True)
    )
    chain = arrays.get("history/literal_chain")
    fields: dict[str, Any] = {
        name: tuple(each) if isinstance(each, list) else each for name, each in (search or {}).items()
    }
    return History(rounds, None if chain is None else read_only(chain), Search(**fields) if fields else None)


def _predictive(arrays: Mapping[str, Array], record: dict[str, Any], data: Array) -> Predictive:
    def with_gaps(key: str) -> Array:
        full = np.full((*arrays[key].shape[:2], data.size), np.nan)
        full[..., ~np.isnan(data).ravel()] = arrays[key]
        return full.reshape(*full.shape[:2], *data.shape)

    def optional(key: str) -> Array | None:
        return with_gaps(key) if key in arrays else None

    return Predictive(
        outputs=with_gaps("posterior_predictive/output"),
        observations=optional("posterior_predictive/y"),
        log_likelihood=optional("log_likelihood/y"),
        thin=record["thin"],
        source=record["source"],
    )
