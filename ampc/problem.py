"""What is asked: a model, a prior, data and their noise."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from attrs import evolve, field, fields, frozen
from numpy.typing import ArrayLike

from ampc._support.arrays import Array, own_arithmetic, read_only
from ampc._support.data.annotations import Annotations, by_name
from ampc._support.data.data_sets import checked_key, completed, data_sets, fitted_sets
from ampc._support.data.entries import Entries
from ampc._support.data.labels import Labels
from ampc._support.data.layout import PLAIN, Layout
from ampc._support.inputs import as_floats, fingerprint, same_layout
from ampc.models import adapter
from ampc.models.base import ForwardModel, model_of
from ampc.models.jacobian import bind_with_jacobian
from ampc.noise.base import Noise, bind
from ampc.noise.joint import JointLikelihood
from ampc.noise.likelihood import Likelihood
from ampc.priors.prior import Prior


@frozen(eq=False)
class HeldOut:
    """A data set that is predicted and scored, but not fitted. To the runs it is one more forecast."""

    data: Array
    labels: Labels
    likelihood: Likelihood


@frozen(eq=False, init=False, repr=False)
class Problem:
    """A calibration problem, checked when it is built. Building it never runs the model.

    Args:
        model: A function of one 1-D array of parameters, a function whose arguments are the prior's
            names, or a `ForwardModel`. It returns outputs shaped like the data. For a dict of data
            it returns a dict, whose other keys are forecasts.
        prior: A dict from names to continuous scipy distributions, in the order that the model
            expects, or a sequence of distributions, which are named x0, x1 and so on. A tuple of
            names takes a `stats.multivariate_normal`. A number fixes its parameter.
        data: The observations, in any shape, or a dict of such data sets. NaN and masked entries are
            left out as missing. Outputs are matched to labelled data by label, and converted to their unit.
        noise: How the data scatter about the model's outputs, such as `GaussianNoise(sd=0.1)`. For a
            dict of data, a dict with the same keys, or one noise that each set takes separately.
        constraint: A cheap function, called like the model, that says whether a point is allowed. The
            prior is cut to those points and renormalised, and the model never runs elsewhere.
        jacobian: The derivatives of the outputs by the model's inputs, in your units, shaped (output,
            input), and a dict if the outputs are. Give a function that is called like the model, or True
            if the model returns `(outputs, jacobian)`. A `ForwardModel`'s own is used unless this is False.
        validation: The keys of data sets that are predicted and scored, but not fitted.
        scenarios: Other models of the same parameters, by name, which run only for forecasts. The keys
            that one returns become forecasts, as `key[scenario]` if another model returns the key too.
            An array takes the scenario's name.
        labels: What each entry of a data set or a forecast is, by key: a list, or a dict of columns such
            as `{"well": wells, "date": dates}`. Dates, or else the last numbers, run along a series, and
            the other columns name its site. Data from pandas or xarray are labelled by their index.
        units: The unit to show beside a parameter, a data set or a forecast, by name.
        limits: A value for a forecast, by key. The chance of exceeding it is reported.
        candidates: The outputs that could still be measured, by key, with the sd of a measurement.

    Attributes:
        model: The model, as a function of one array of the parameters that are not fixed.
        data: The data as floats. Several sets are flattened and joined, in their order, without those
            for validation.
        likelihood: The noise joined to the data. Its `log_likelihood` takes rows of flat outputs.

    Examples:
        >>> import ampc
        >>> from scipy import stats
        >>> def line(slope):
        ...     return {"near": [slope, 2 * slope], "far": 10 * slope}
        >>> noise = ampc.GaussianNoise(sd=0.1)
        >>> ampc.Problem(line, {"slope": stats.norm(0, 5)}, {"near": [2.1, 3.95]}, noise, limits={"far": 21})
        <Problem: slope from 2 observations>
    """

    model: ForwardModel
    prior: Prior
    data: Array
    noise: Noise | Mapping[str, Noise]
    jacobian: Callable[..., Any] | bool | None
    scenarios: dict[str, ForwardModel]
    _jacobian: Callable[[Array], Any] | None = field(init=False)  # gives the outputs and their Jacobian
    _held_out: dict[str, HeldOut] = field(init=False)
    _annotations: Annotations = field(init=False)
    _layout: Layout = field(init=False)
    _labels: dict[str, Labels] = field(init=False)
    likelihood: Likelihood = field(init=False)

    @own_arithmetic
    def __init__(
        self,
        model: ForwardModel | Callable[..., Any],
        prior: Mapping[Any, Any] | Sequence[Any] | Prior,
        data: ArrayLike | Mapping[str, ArrayLike],
        noise: Noise | Mapping[str, Noise],
        constraint: Callable[..., Any] | None = None,
        *,
        jacobian: Callable[..., Any] | bool | None = None,
        validation: Sequence[str] | str = (),
        scenarios: Mapping[str, ForwardModel | Callable[..., Any]] | None = None,
        labels: Mapping[str, Any] | None = None,
        units: Mapping[str, str] | None = None,
        limits: Mapping[str, float] | None = None,
        candidates: Mapping[str, float] | None = None,
    ) -> None:
        prior, keyed = _cut(Prior.of(prior), constraint), isinstance(data, Mapping)
        given = dict(data) if isinstance(data, Mapping) else {PLAIN: data}
        sets = data_sets(given, keyed)
        axes = {key: Labels.of(each) for key, each in given.items()}
        fitted = fitted_sets(sets, validation, keyed)
        joined = (
            read_only(np.concatenate([each.ravel() for each in fitted.values()])) if keyed else sets[PLAIN]
        )
        layout = Layout({key: each.shape for key, each in fitted.items()}, keyed)
        model, differentiated = bind_with_jacobian(
            model, jacobian, prior, Layout({key: each.shape for key, each in sets.items()}, keyed)
        )
        others = by_name(
            scenarios,
            "scenarios",
            "{'pumping': model}",
            lambda each, name: adapter.bind(each, name, prior, None),
        )
        self.__attrs_init__(
            model,
            prior,
            joined,
            noise,
            jacobian,
            {checked_key(name, "scenarios"): each for name, each in others.items()},
        )
        parts = _bound(noise, sets, axes) if keyed else {PLAIN: _plain(noise, joined, axes[PLAIN])}
        likelihood = JointLikelihood.of({key: parts[key] for key in fitted}) if keyed else parts[PLAIN]
        for name in likelihood.level_names:
            if name in prior.all_names:
                raise ValueError(f"prior has the name {name!r}, as has an unknown noise level: rename it")
            if likelihood.level_names.count(name) > 1:
                raise ValueError(f"noise has two unknowns named {name!r}: rename a data set or a group")
        stated = Annotations.given(labels, units, limits, candidates)
        stated = evolve(stated, labels=self._labels_read(sets) | stated.labels)
        self._set(
            _jacobian=differentiated,
            _layout=layout,
            _labels={key: axes[key] for key in fitted},
            _held_out={key: HeldOut(sets[key], axes[key], parts[key]) for key in sets if key not in fitted},
            _annotations=completed(stated, given, sets, axes),
            likelihood=likelihood,
        )

    def _labels_read(self, sets: dict[str, Array]) -> dict[str, Entries]:
        """The labels of the rows that external models look up in their output."""
        found = {}
        for model in (*self.scenarios.values(), self.model):
            for key, places in getattr(adapter.adapter_of(model), "_places", dict)().items():
                if key not in sets or len(places) == sets[key].size:
                    found[key] = Entries.given(places, key)
        return found

    def _set(self, **attributes: Any) -> None:
        for name, value in attributes.items():
            object.__setattr__(self, name, value)

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters that are neither fixed nor fields, and then the noise's unknowns."""
        return self.prior.scalar_names + self.likelihood.level_names

    def _scenario(self, name: str) -> "Problem":
        """A problem with this scenario's model and no data, so that all of its outputs are extras."""
        scenario = object.__new__(_Scenario)
        scenario._set(**{each.name: getattr(self, each.name) for each in fields(Problem)})
        nothing = read_only([])
        scenario._set(
            name=name,
            model=self.scenarios[name],
            data=nothing,
            jacobian=None,
            _jacobian=None,
            scenarios={},
            likelihood=JointLikelihood(nothing, {}),
            _layout=Layout({}, keyed=True),
            _labels={},
            _held_out={},
        )
        return scenario

    def _flatten(self, output: Any, model: str = "the model") -> Array:
        """A flat float copy of the outputs that are fitted. None, or a lone NaN or inf, fills its set."""
        keys = [*self._labels, *self._held_out]
        if not self._is_keyed(output):
            if not self._layout.keyed:
                return self._flat_set(PLAIN, output, model)
            if output is None or (np.isscalar(output) and not np.isfinite(as_floats(output, model))):
                return np.full(self.data.size, np.nan)
            raise ValueError(
                f"{model} returned {type(output).__name__}, but data is a dict: "
                f"return a dict with the keys {keys}"
            )
        if lacking := [key for key in keys if key not in output]:
            remedy = "return them all" if self._layout.keyed else "give data as a dict with the keys observed"
            raise ValueError(f"{model} returned the keys {list(output.keys())}, without {lacking}: {remedy}")
        return np.concatenate([self._flat_set(key, output[key], model) for key in self._labels])

    def _extras(self, output: Any, model: str = "the model") -> dict[str, Array]:
        """The outputs that are not fitted, by key."""
        keys = (
            [key for key in list(output.keys()) if key not in self._labels] if self._is_keyed(output) else []
        )
        return {checked_key(key, model): self._extra(key, output[key], model) for key in keys}

    def _extra(self, key: str, output: Any, model: str) -> Array:
        if held := self._held_out.get(key):
            return self._flat_set(key, output, model).reshape(held.data.shape)
        return as_floats(output, f"{model}'s output {key!r}")

    def _is_keyed(self, output: Any) -> bool:
        # The columns of a DataFrame may be the data sets.
        return isinstance(output, Mapping) or (self._layout.keyed and hasattr(output, "keys"))

    def _flat_set(self, key: str, output: Any, model: str) -> Array:
        held, which = self._held_out.get(key), f" for {key!r}" if self._layout.keyed else ""
        shape, labels = (
            (held.data.shape, held.labels) if held else (self._layout.shapes[key], self._labels[key])
        )
        values = labels.read(output, f"{model}'s output{which}")
        if values.ndim == 0 and not np.isfinite(values):
            return np.full(shape, np.nan).ravel()
        if not same_layout(values.shape, shape):
            raise ValueError(
                f"{model} returned shape {values.shape}{which}, but data has shape {shape}: "
                "return one output for each entry of the data, in the same layout"
            )
        return values.ravel()

    def _fingerprint(self) -> str:
        """A hash of the prior, the data and the noise, the same in every process."""
        parts = self.prior.fingerprint(), type(self.noise).__name__, self.likelihood.fingerprint()
        return fingerprint((*parts, self._layout.shapes if self._layout.keyed else self.data.shape))

    def __repr__(self) -> str:
        names = ", ".join([*self.prior.fields, *self.names])
        return f"<Problem: {names} from {self.likelihood.size} observations>"


@frozen(eq=False, init=False, repr=False)
class _Scenario(Problem):
    name: str = field(init=False)

    def _flatten(self, output: Any, model: str = "the model") -> Array:
        return np.empty(0)

    def _fingerprint(self) -> str:
        return fingerprint((self.prior.fingerprint(), self.name))

    def _extras(self, output: Any, model: str = "the model") -> dict[str, Array]:
        outputs = output if isinstance(output, Mapping) else {self.name: output}
        return Problem._extras(self, outputs, f"the scenario {self.name!r}")


def _cut(prior: Prior, constraint: Any) -> Prior:
    if constraint is None:
        return prior
    if not callable(constraint):
        raise TypeError(f"constraint is {constraint!r:.80}: give a function, such as lambda a, b: a < b")
    model = model_of(constraint, "constraint", prior)
    return prior.cut(model.solve)


def _plain(noise: Any, data: Array, labels: Labels) -> Likelihood:
    if isinstance(noise, Mapping):
        raise TypeError(f"noise is a dict with the keys {list(noise)}, but data is not: give data those keys")
    return bind(noise, data, labels)


def _bound(noise: Any, sets: dict[str, Array], labels: dict[str, Labels]) -> dict[str, Likelihood]:
    noises = noise if isinstance(noise, Mapping) else dict.fromkeys(sets, noise)
    if set(noises) != set(sets):
        raise ValueError(
            f"noise has the keys {list(noises)}, but data has {list(sets)}: give each set its noise"
        )
    parts = {}
    for key, data in sets.items():
        try:
            parts[key] = bind(noises[key], data, labels[key])
        except (TypeError, ValueError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"In the data {key!r}: {error}") from error
    return parts
