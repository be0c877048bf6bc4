"""The ensemble smoother, for more parameters than a surrogate can take."""

from ampc.samplers.ensemble.smoother import EnsembleSmoother

__all__ = ["EnsembleSmoother"]
