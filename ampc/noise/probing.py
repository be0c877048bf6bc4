"""A density known only by its values, whose scales and curvature come from finite differences."""

from collections.abc import Callable

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array

# A step is sought within this much of its first guess, in logs, and found to 2% by so many bisections.
_REACH, _BISECTIONS = 36.0, 12
# The gradient's step, as a share of the curvature's.
_GRADIENT_STEP = 1e-4
# No direction counts as flatter than this beside the others, so that a Newton step stays finite.
_FLATTEST = 1e-3
# Residuals are probed in blocks once probing each apart would take more floats than this.
_PROBE_FLOATS = 250_000


@frozen(eq=False)
class Probed:
    """A log density of rows of residuals, for residuals of about the given `sizes` or far less."""

    log_density: Callable[[Array], Array]
    sizes: Array

    def scales(self, residual: Array) -> Array:
        size = len(residual)
        blocks = np.arange(size) * np.clip(_PROBE_FLOATS // size, 1, size) // size
        counts = np.bincount(blocks)
        # Irregular signs, so that a block's residuals add up as independent ones would.
        signs = np.where(np.sin(np.arange(size) ** 2.0) < 0, -1, 1)
        guesses = (np.bincount(blocks, self.sizes) / counts)[blocks]
        directions = (blocks == np.arange(len(counts))[:, None]) * signs * guesses
        drops = np.maximum(self._misfit(residual) / size, 0.5) * counts
        steps = self._steps(residual, directions, drops)
        return (steps / np.sqrt(2 * drops / counts))[blocks] * guesses

    def quadratic(self, residual: Array, directions: Array) -> tuple[Array, Array]:
        # Differences are accurate along directions that are orthogonal in units of the noise.
        scales = self.scales(residual)
        axes, mixtures = np.linalg.qr((directions / scales).T)
        # Steps as large as the misfit smooth over kinks, and see past the concave tails of a robust noise.
        drop = max(self._misfit(residual), 0.5)
        steps = self._steps(residual, axes.T * scales, np.full(len(mixtures), drop))
        moves, mixtures = axes.T * scales * steps[:, None], mixtures / steps[:, None]
        ahead, behind = (self.log_density(residual + sign * _GRADIENT_STEP * moves) for sign in (1, -1))
        with np.errstate(invalid="ignore"):
            gradient = np.nan_to_num((behind - ahead) / (2 * _GRADIENT_STEP), posinf=0, neginf=0)
        values, vectors = np.linalg.eigh(self._curvature(residual, moves, drop))
        root = np.sqrt(values.clip(_FLATTEST * drop))[:, None] * vectors.T @ mixtures
        return gradient @ mixtures, root.T @ root

    def _curvature(self, residual: Array, moves: Array, drop: float) -> Array:
        curvature = np.zeros((len(moves), len(moves)))
        with np.errstate(invalid="ignore"):
            for row, move in enumerate(moves):
                along, across = (
                    self._fall(residual, (move + sign * moves[: row + 1]) / 2) for sign in (1, -1)
                )
                curvature[row, : row + 1] = curvature[: row + 1, row] = 2 * (along - across)
        # At the edge of a bounded noise, the steps themselves are all that is known.
        usable = np.isfinite(curvature).all() and curvature.diagonal().min(initial=np.inf) > 0.1 * drop
        return curvature if usable else 2 * drop * np.eye(len(moves))

    def _misfit(self, residual: Array) -> float:
        """Half the log density's slope toward a perfect fit: half the sum of squares, for Gaussian noise."""
        nearer, farther = self.log_density(np.outer([1 - _GRADIENT_STEP, 1 + _GRADIENT_STEP], residual))
        return float(nearer - farther) / (4 * _GRADIENT_STEP) if np.isfinite([nearer, farther]).all() else 0.0

    def _fall(self, residual: Array, moves: Array) -> Array:
        """How far the log density falls, on average, for each move and its opposite."""
        values = self.log_density(np.r_[residual[None], residual + moves, residual - moves])
        with np.errstate(invalid="ignore"):
            return values[0] - values[1:].reshape(2, -1).mean(axis=0)

    def _steps(self, residual: Array, directions: Array, drops: Array) -> Array:
        """The multiple of each direction for which the log density falls by `drops`."""
        logs, stride = np.zeros(len(directions)), _REACH / 2
        for _ in range(_BISECTIONS):
            falls = self._fall(residual, np.exp(logs)[:, None] * directions)
            logs += stride * np.nan_to_num(np.sign(drops - falls))
            stride /= 2
        return np.exp(logs)
