"""Validators for the numbers that configure a model, surrogate, proposal, policy or sampler."""

from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np
from attrs import Attribute

Validator = Callable[[Any, "Attribute[Any]", Any], None]


def require_whole(name: str, value: Any, least: int, most: float = np.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        span = f"from {least} to {most}" if np.isfinite(most) else f"of at least {least}"
        raise ValueError(f"{name} must be a whole number {span}, not {value!r}")


def whole(least: int, most: float = np.inf) -> Validator:
    """A whole number from `least` to `most`."""

    def check(owner: object, attribute: "Attribute[Any]", value: Any) -> None:
        require_whole(f"{type(owner).__name__}: {attribute.name}", value, least, most)

    return check


def positive(most: float = np.inf) -> Validator:
    """A finite number in (0, `most`], or with `most` left out, in (0, inf)."""

    def check(owner: object, attribute: "Attribute[Any]", value: Any) -> None:
        number = np.asarray(value)
        if number.ndim or number.dtype.kind not in "iuf" or not 0 < value < np.inf or value > most:
            limit = f" and at most {most:g}" if np.isfinite(most) else ""
            raise ValueError(
                f"{type(owner).__name__}: {attribute.name} must be a number above 0{limit}, not {value!r}"
            )

    return check
