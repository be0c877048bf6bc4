"""The contract of a `ForwardModel`."""

import pickle
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ampc._support.arrays import Array
from ampc._support.data.layout import PLAIN, Layout
from ampc._support.inputs import as_floats, same_layout
from ampc.evaluation.derivatives import differences
from ampc.models.base import ForwardModel
from ampc.models.jacobian import own_jacobian
from ampc.testing._contract import Contract, alike


def check_model(
    model: ForwardModel, parameters: ArrayLike, *, tolerance: float = 1e-9, workers: bool = True
) -> None:
    """Check that a model gives finite outputs of one shape, which depend on the parameters alone.

    It runs the model twice at each point, and once more for `workers`. If the model has a `jacobian`, that
    is compared with differences at each point, which usually takes one more run.

    Args:
        model: The model.
        parameters: One point where it should work, or rows of them, in its own units. It takes two or
            more to reveal state that is carried from run to run.
        tolerance: How far repeated runs may differ, as a share of the largest output.
        workers: Whether it must also survive being sent to another process.
    """
    contract = Contract(model)
    contract.require_kind(model, ForwardModel, "the model")
    rows = np.atleast_2d(as_floats(parameters, "parameters"))

    def run(solver: ForwardModel, row: Array) -> Array:
        try:
            output = _joined(returned := solver.solve(row.copy()))
        except ValueError as error:
            raise AssertionError(f"{type(model).__name__}: at {row}, {error}") from error
        works = output.size and np.isfinite(output).all()
        contract.require(works, f"solve must give finite outputs, but gave {returned!r:.200} at {row}")
        return output

    outputs = [run(model, row) for row in rows]
    shapes = {output.shape for output in outputs}
    contract.require(len(shapes) == 1, f"solve must give one shape, not {sorted(shapes)}")
    for row, output in zip(rows[::-1], outputs[::-1], strict=True):
        same = alike(output, run(model, row), tolerance)
        contract.require(same, f"two runs at {row} differ: solve must keep no state, and draw no fresh noise")
    if jacobian := own_jacobian(model):
        for row in rows:
            _check_jacobian(contract, model, jacobian, row)
    if workers:
        import cloudpickle

        try:
            copy = pickle.loads(cloudpickle.dumps(model))
        except Exception as error:
            rule = "it cannot be sent to a worker: open files, locks and connections inside solve"
            raise AssertionError(f"{type(model).__name__}: {rule} ({error})") from error
        contract.require(
            alike(outputs[0], run(copy, rows[0]), tolerance), "a worker's copy gives other outputs"
        )


def _sets(returned: Any, what: str) -> dict[str, Array]:
    sets = returned if isinstance(returned, Mapping) else {PLAIN: returned}
    dense = {key: each.toarray() if hasattr(each, "toarray") else each for key, each in sets.items()}
    return {key: as_floats(each, what) for key, each in dense.items()}


def _joined(returned: Any) -> Array:
    sets = _sets(returned, "solve's output")
    return (
        np.concatenate([each.ravel() for each in sets.values()])
        if isinstance(returned, Mapping)
        else sets[PLAIN]
    )


def _check_jacobian(
    contract: Contract, model: ForwardModel, jacobian: Callable[[Array], Any], row: Array
) -> None:
    shapes: dict[str, tuple[int, ...]] = {}

    def run(point: Array, differentiate: bool) -> differences.Probe:
        outputs = _sets(model.solve(point.copy()), "solve's output")
        blocks = _sets(jacobian(point.copy()), "jacobian's output") if differentiate else {}
        contract.require(blocks.keys() <= outputs.keys(), f"jacobian must have the keys {list(outputs)}")
        for key, block in blocks.items():  # A forecast needs none.
            shapes[key], wanted = outputs[key].shape, (outputs[key].size, len(point))
            fits = (
                same_layout(block.shape, wanted)
                if 1 in wanted
                else block.shape in (wanted, (*shapes[key], len(point)))
            )
            contract.require(fits, f"jacobian must be shaped (output, input), {wanted}, not {block.shape}")
            contract.require(np.isfinite(block).all(), f"jacobian must be finite, and is not at {point}")
        matrix = np.concatenate([blocks[key].reshape(-1, len(point)) for key in shapes]) if blocks else None
        return differences.Probe(
            point, point, np.concatenate([outputs[key].ravel() for key in shapes]), matrix
        )

    def run_nearby(point: Array, differentiate: bool) -> differences.Probe | None:
        try:
            return run(point, differentiate)
        except (ArithmeticError, ValueError, RuntimeError):  # The point may be on the edge of what works.
            return None

    base, sizes = run(row, True), np.where(row == 0, 1, abs(row))
    contract.require(base.jacobian is not None, "jacobian must give the derivatives of some output")
    moves = sizes * differences.direction(base.jacobian * sizes, np.random.default_rng(0))
    slices = Layout(shapes, keyed=True).slices
    found = differences.compare(base, lambda step: row + step * moves, run_nearby, list(slices.values()))
    if isinstance(found, differences.Mismatch):
        entry = found.entry(Layout(shapes, keyed=list(shapes) != [PLAIN]))
        contract.require(
            False, f"{entry} is {found.given:.4g} at {row}, but differences give {found.found:.4g}"
        )
    contract.require(found, f"jacobian cannot be checked at {row}: the outputs are too noisy or rough there")
