"""Bayesian calibration of slow simulators in few runs, with a checked verdict."""

import lazy_loader

# The names in __init__.pyi load on first use, so a worker that needs only a model does not wait for SciPy.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
