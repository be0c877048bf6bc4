"""The contract of a `ForwardModel`."""

import pickle

import numpy as np
from numpy.typing import ArrayLike

from ampc._support.arrays import Array
from ampc._support.inputs import as_floats
from ampc.models.base import ForwardModel
from ampc.testing._contract import Contract, alike


def check_model(
    model: ForwardModel, parameters: ArrayLike, *, tolerance: float = 1e-9, workers: bool = True
) -> None:
    """Check that a model gives finite outputs of one shape, which depend on the parameters alone.

    It runs the model twice at each point, and once more for `workers`.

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
            output = as_floats(returned := solver.solve(row.copy()), "solve's output")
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
