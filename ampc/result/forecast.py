"""What the calibrated model says about one of its outputs."""

from attrs import field, frozen

from ampc._support.arrays import Array, read_only


@frozen(eq=False, kw_only=True, repr=False)
class Forecast:
    """The posterior of one key of the model's outputs, without noise.

    Attributes:
        draws: Shaped (draw, *output shape). Row by row they belong to `result.draws[:, ::thin]`, chain
            after chain. They are NaN where the model gives NaN.
        error: The surrogate's root mean square miss on runs that it had not seen, as a share of the
            posterior sd, for the entry where that is largest. It is NaN if it was not measured.
        trusted: Whether the job converged, and the misses were too small to change the distribution.
        thin: It is 1 unless `draws` would then hold over two million numbers.
    """

    draws: Array = field(converter=read_only)
    error: float = field(converter=float)
    trusted: bool = field(converter=bool)
    thin: int = 1

    def __repr__(self) -> str:
        verdict = "trusted" if self.trusted else "not trusted"
        return f"<Forecast: draws shaped {self.draws.shape}; error {self.error:.2g}, {verdict}>"
