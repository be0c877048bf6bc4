"""The labels and unit of a user's array, by which other arrays are matched to it."""

from typing import Any, Self

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from ampc._support.arrays import Array, Indices
from ampc._support.inputs import as_floats, unit_of

# Times such as 0.1 * 3 and 0.3 are one label.
_LABEL_BITS = 40


@frozen(eq=False)
class _Axis:
    name: Any  # xarray's, or None
    labels: Any  # a pandas Index, or None

    @property
    def is_counted(self) -> bool:
        """Whether the labels are the 0, 1, 2, ... that pandas makes up when it is given none."""
        index = self.labels
        return type(index).__name__ == "RangeIndex" and (index.start, index.step) == (0, 1)

    def shares_labels(self, other: "_Axis") -> bool:
        if self.labels is None or other.labels is None or self.is_counted or other.is_counted:
            return False
        return self.labels.equals(other.labels) or not set(self.labels).isdisjoint(other.labels)

    def order_for(self, wanted: "_Axis", argument: str) -> Indices | slice:
        """Where each of the wanted labels is on this axis."""
        if self.labels is None or wanted.labels is None or self.labels.equals(wanted.labels):
            return slice(None)
        places, needed = {label: place for place, label in enumerate(self.labels)}, set(wanted.labels)
        if places.keys() == needed:
            if not len(places) == len(self.labels) == len(wanted.labels):
                raise ValueError(
                    f"{argument} has the data's labels in another order or number, and some are repeated: "
                    "give them as the data do, or give a plain array"
                )
            return np.array([places[label] for label in wanted.labels])
        if not self.shares_labels(wanted):
            return slice(None)
        lacking = [label for label in wanted.labels if label not in places]
        extra = [label for label in self.labels if label not in needed]
        gaps = [f"{verb} {each[:5]}" for verb, each in (("lacks", lacking), ("adds", extra)) if each]
        raise ValueError(
            f"{argument} has only some labels in common with the data, as it {' and '.join(gaps)}: "
            "give it the data's labels, or give a plain array to match by position"
        )


@frozen(eq=False)
class Labels:
    """The axes of a pandas or xarray object, and the unit of an astropy or pint quantity."""

    axes: tuple[_Axis, ...] = ()
    unit: str | None = None

    @classmethod
    def of(cls, values: Any) -> Self:
        return cls(_axes(values), unit_of(values))

    def read(self, values: Any, argument: str, power: int | None = None) -> Array:
        """Floats in the data's order and unit. A spread has the `power` 1, and a variance 2."""
        return self.arrange(as_floats(values, argument, self.unit, power), values, argument)

    def arrange(self, array: NDArray[Any], source: Any, argument: str) -> NDArray[Any]:
        """The entries of `source` in the data's order. Unlabelled or unrelated axes keep their places."""
        axes = _axes(source) if self.axes else ()
        if not axes or len(axes) > len(self.axes):
            return array
        places = self._places(axes)
        if len(axes) < len(self.axes) and None in places:
            return array
        spare = [place for place in range(len(self.axes)) if place not in places]
        targets = [spare.pop(0) if place is None else place for place in places]
        for number, (axis, place) in enumerate(zip(axes, targets, strict=True)):
            array = array[(slice(None),) * number + (axis.order_for(self.axes[place], argument),)]
        return np.expand_dims(array.transpose(np.argsort(targets)), tuple(spare))

    @property
    def squared(self) -> Self:
        """The labels of a matrix over the flattened data."""
        flat = _Axis(None, self.axes[0].labels) if len(self.axes) == 1 else None
        return type(self)((flat, flat) if flat else (), self.unit)

    def _places(self, axes: tuple[_Axis, ...]) -> list[int | None]:
        """The data's axis that each of these is, by its name or else by its labels."""
        names = [axis.name for axis in self.axes]
        places = [
            names.index(each.name) if each.name is not None and each.name in names else None for each in axes
        ]
        for number, axis in enumerate(axes):
            usual = number + len(self.axes) - len(axes)
            for place in (usual, *range(len(self.axes))):
                if places[number] is None and place not in places and axis.shares_labels(self.axes[place]):
                    places[number] = place
        return places


UNLABELLED = Labels()


def _axes(values: Any) -> tuple[_Axis, ...]:
    if hasattr(values, "isna") and hasattr(values, "axes"):
        return tuple(_Axis(None, _rounded(index)) for index in values.axes)
    if hasattr(values, "dims") and hasattr(values, "indexes"):
        return tuple(_Axis(name, _rounded(values.indexes.get(name))) for name in values.dims)
    return ()


def _rounded(index: Any) -> Any:
    if index is None or not isinstance(index.dtype, np.dtype) or index.dtype.kind != "f":
        return index
    mantissas, exponents = np.frexp(index.to_numpy(dtype=float))
    rounded = np.ldexp(np.rint(mantissas * 2.0**_LABEL_BITS), exponents - _LABEL_BITS)
    return type(index)(rounded) if len(np.unique(rounded)) == index.nunique(dropna=False) else index
