"""Runs of a model outside a calibration, with the same executors and store."""

from collections.abc import Callable

import numpy as np

from ampc._arrays import Array
from ampc._inputs import as_floats
from ampc.evaluation.attempt import Attempt
from ampc.evaluation.failures import PATIENCE, ModelError, model_error
from ampc.evaluation.journal import Diverged
from ampc.evaluation.runner import Runner
from ampc.evaluation.runs import Runs
from ampc.evaluation.session import MODEL_FAILED, Session
from ampc.models.base import ForwardModel
from ampc.noise import GaussianNoise
from ampc.priors import Prior
from ampc.problem import Problem

# With no noise to go by, a store takes two models for the same within about this share of their outputs.
_SAME_MODEL = 1e-3


def without_data(model: ForwardModel, prior: Prior, runner: Runner) -> tuple[Problem, int]:
    """A problem with stand-in data shaped like the outputs, and the runs that it took to learn that shape."""
    points = np.r_[np.zeros((1, prior.size)), prior.space.draw(PATIENCE - 1, np.random.default_rng(0))]
    for runs, parameters in enumerate(prior.to_user(points), 1):
        reply = runner.run_one(parameters)
        output = as_floats(np.nan if reply.cause else reply.value, "the model's output")
        if np.isfinite(output).all():
            noise = GaussianNoise(sd=_SAME_MODEL * abs(output).max(initial=0) or 1.0)
            return Problem(model, prior, np.zeros(output.shape), noise), runs
    last = Attempt(parameters, None, "offline", 0.0, reply.cause or "returned NaN or inf", reply.traceback)
    raise model_error(f"The model failed in every one of its first {PATIENCE} runs.", last, prior.names)


def run_design(session: Session, design: Callable[[np.random.Generator], Array]) -> tuple[Runs, int]:
    """The runs at a design drawn from the session's seed, and the calls of the model that they took."""
    session.open()
    points, state = design(np.random.default_rng(session.seed)), "stopped"
    try:
        while True:
            evaluator, _ = session.evaluators()
            try:
                runs, state = evaluator.run(points, "offline"), "finished"
                return runs, evaluator.model_runs
            except Diverged:
                session.start_anew()
    except ModelError:
        state = MODEL_FAILED
        raise
    except KeyboardInterrupt as interrupt:
        interrupt.args = (session.how_to_resume(),)
        raise
    finally:
        session.progress.close()
        session.close(state)
