"""Seeing a piece of work through in a session: replaying it, starting it anew, and recording an early end."""

import warnings
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ampc._support.warning_types import CalibrationWarning
from ampc.evaluation.evaluator import Evaluator
from ampc.evaluation.failures import ModelError, Recovered
from ampc.evaluation.runners.base import Waiting
from ampc.evaluation.runners.signals import stopping_as_interrupt
from ampc.evaluation.stored.history import MODEL_FAILED
from ampc.evaluation.stored.journal import Diverged
from ampc.evaluation.stored.session import Session

Answer = TypeVar("Answer")

# Runs that took fewer seconds than this in all are quicker to make again than to look for in a file.
WORTH_SAVING = 10.0


def run_or_replay(
    session: Session, work: Callable[[Evaluator, tuple[Evaluator, ...], np.random.Generator], Answer]
) -> Answer:
    """Call `work` with the evaluators of the true and the low-fidelity models, and the job's generator."""
    with stopping_as_interrupt():
        try:
            answer = _see_through(session, work)
        except SystemExit as error:
            # Only a signal handler gets here, and a job that was cut off must not pass for a success.
            _stop(session, interrupt := KeyboardInterrupt())
            if error.code:
                raise
            raise interrupt from None
        except BaseException as error:
            _stop(session, error)
            raise
    session.finish("done")
    session.close("finished")
    return answer


def _see_through(
    session: Session, work: Callable[[Evaluator, tuple[Evaluator, ...], np.random.Generator], Answer]
) -> Answer:
    session.open()
    evaluators = session.evaluators()
    while True:
        try:
            answer = work(*evaluators, np.random.default_rng(session.seed))
            session.refuse_mixtures()
            return answer
        except Recovered:
            continue
        except Diverged as error:
            if warning := session.start_anew(error):
                # Four frames up is the user's call.
                warnings.warn(warning, CalibrationWarning, stacklevel=4)
            evaluators = session.evaluators()


def _stop(session: Session, error: BaseException) -> None:
    """Record why the job ended early, and tell the user how to go on."""
    if isinstance(error, Waiting):
        session.finish("waiting")
        session.close("waiting for runs made by hand")
        return
    session.finish("stopped")
    if isinstance(error, KeyboardInterrupt):
        error.args = (session.how_to_resume(),)
        session.close("interrupted; the same call resumes it")
        return
    if session.unsaved_seconds >= WORTH_SAVING:
        error.add_note(session.how_to_resume())
    session.close(MODEL_FAILED if isinstance(error, ModelError) else "stopped by an error", str(error))
