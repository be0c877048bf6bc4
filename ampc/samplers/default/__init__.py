"""The sampler that `ampc.sample` uses unless told otherwise. `docs/method.md` explains it."""

from ampc.samplers.default.sampler import DefaultSampler

__all__ = ["DefaultSampler"]
