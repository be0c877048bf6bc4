"""The part of a saved result that format 3 added: forecasts, comparisons, labels, fields and the surrogate.

It is a tree of dicts and lists in JSON, in which {"array": n} stands for `arr_n` of one NumPy .npz archive.
The keys of the dicts are the attributes of the classes below, so renaming one of those changes the format.
"""

import io
from typing import Any

import numpy as np
from attrs import asdict, evolve, has
from numpy.typing import NDArray

from ampc._support.data.annotations import Annotations
from ampc._support.data.entries import Entries
from ampc.priors.reduction import FieldDraws
from ampc.result.compact import Compact, Part, Scaling
from ampc.result.comparison import Comparison
from ampc.result.fields import Field
from ampc.result.forecast import Forecast
from ampc.result.predictive import BestFit
from ampc.result.record import Record, Samples


def pack(result: Record) -> tuple[Any, NDArray[np.uint8]]:
    best, arrays = result.best_fit, list[NDArray[Any]]()

    def packed(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            arrays.append(value)
            return {"array": len(arrays) - 1}
        if has(type(value)):
            return {name.lstrip("_"): packed(each) for name, each in asdict(value, recurse=False).items()}
        if isinstance(value, dict):  # as pairs, since a user's key may be "array"
            return {"pairs": packed(list(value.items()))}
        return list(map(packed, value)) if isinstance(value, list | tuple) else value

    tree = {
        "forecasts": result.forecasts,
        "comparisons": result._comparisons,
        "annotations": result._annotations,
        "columns": result._columns,
        "fields": {name: each.source.to_arrays() for name, each in result._fields.items()},
        "samples": result._samples,
        "scenario_runs": result._scenario_runs,
        "approximate": result._approximate,
        "best_fit": best and (best.inputs, best.extras),
    }
    tree, buffer = {name: packed(each) for name, each in tree.items()}, io.BytesIO()
    np.savez_compressed(buffer, *arrays)
    return tree, np.frombuffer(buffer.getvalue(), np.uint8)


def unpack(tree: Any, content: NDArray[Any], best: BestFit | None) -> dict[str, Any]:
    """Arguments of `Result`."""
    arrays = np.load(io.BytesIO(content.tobytes()), allow_pickle=False)

    def unpacked(value: Any) -> Any:
        if not isinstance(value, dict):
            return tuple(map(unpacked, value)) if isinstance(value, list) else value
        if value.keys() == {"array"}:
            return arrays[f"arr_{value['array']}"]
        return (
            dict(unpacked(value["pairs"]))
            if value.keys() == {"pairs"}
            else {name: unpacked(each) for name, each in value.items()}
        )

    tree = unpacked(tree)
    notes, samples = tree["annotations"], tree["samples"]
    labels = {key: Entries(**each) for key, each in notes["labels"].items()}
    return {
        "forecasts": {key: _forecast(**each) for key, each in tree["forecasts"].items()},
        "best_fit": best and evolve(best, inputs=tree["best_fit"][0], extras=tree["best_fit"][1]),
        "_comparisons": {key: Comparison(**each) for key, each in tree["comparisons"].items()},
        "_annotations": Annotations(**notes | {"labels": labels}),
        "_fields": {name: Field(FieldDraws.from_arrays(each)) for name, each in tree["fields"].items()},
        "_samples": samples
        and Samples(**{name: each and (each[0], _compact(**each[1])) for name, each in samples.items()}),
        **{f"_{name}": tree[name] for name in ("columns", "scenario_runs", "approximate")},
    }


def _forecast(draws: Any, shape: tuple[int, ...], **others: Any) -> Forecast:
    return Forecast(draws=_compact(**draws) if isinstance(draws, dict) else draws, _shape=shape, **others)


def _compact(count: int, width: int, parts: tuple[dict[str, Any], ...]) -> Compact:
    return Compact(count, width, tuple(_part(**each) for each in parts))


def _part(scaling: dict[str, Any], **others: Any) -> Part:
    return Part(scaling=Scaling(**scaling), **others)
