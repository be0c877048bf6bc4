"""The warnings that ampc raises."""


class CalibrationWarning(UserWarning):
    """Something about a result needs your attention, whether or not it converged."""


class ConvergenceWarning(CalibrationWarning):
    """A result is not `converged`. The text gives each reason, and what to do."""
