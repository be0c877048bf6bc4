"""Models: the paper's two equations, and adapters for simulators outside Python."""

import lazy_loader

# Only the two equations need Numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
