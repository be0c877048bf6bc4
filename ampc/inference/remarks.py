"""Sentences on the fit that name its rows and its sites."""

from collections.abc import Iterator

import numpy as np
from attrs import frozen
from scipy import special

from ampc._support.arrays import Array, Indices
from ampc._support.entries import Entries
from ampc._support.words import counted, listed, printable
from ampc.inference.predictions import shared_levels
from ampc.noise.series import plain_autocorrelation
from ampc.problem import Problem
from ampc.result.comparison import Comparison
from ampc.result.predictive import BestFit

# A right model is accused in one job of ten thousand.
_UNLIKELY = 1e-4
# A sentence names no more rows or sites than this.
_MOST_NAMED = 5
# Fewer data at a site cannot show a drift.
_FEWEST_IN_SERIES = 6
# A score counts as no further than this from its site's line, so that an outlier is no drift.
_CLIPPED = 2.5
# A fault at one site pulls the fit at the others, so those under this share of the worst are not named.
_BESIDE_WORST = 0.5
# The rows that are named for a poor fit are off by at least this many sds.
_POOR = 2.0


@frozen(eq=False)
class _Pattern:
    """A site's misses follow a trend, or keep to one side, by `strength` standard errors."""

    key: str
    site: str
    rows: Indices
    strength: float
    size: float
    is_trend: bool


@frozen(eq=False)
class Remarks:
    problem: Problem
    comparisons: dict[str, Comparison]

    def naming_rows(self, sentences: tuple[str, ...], best: BestFit | None, levels: Array) -> tuple[str, ...]:
        """A sampler's sentences, of which those on a poor fit go on to name the rows that it misses most."""
        if best is None or not any(map(is_on_the_fit, sentences)):
            return sentences
        with np.errstate(all="ignore"):
            usual = (
                np.median(levels.reshape(len(levels) * levels.shape[1], -1), axis=0, keepdims=True)
                if levels.size
                else np.empty((1, 0))
            )
            scores = self.problem.likelihood.normal_scores(best.outputs.reshape(1, -1), usual)
        if scores is None:
            return sentences
        rows = self._worst({key: scores[0, own] for key, own in self.problem._layout.slices.items()}, _POOR)[
            1
        ]
        return tuple(
            f"{each} It misses most at {rows}." if rows and is_on_the_fit(each) else each
            for each in sentences
        )

    def outliers(self, fitted: bool) -> list[str]:
        surprises = {
            key: np.where(each.reliable | fitted, each.surprise, np.nan)
            for key, each in self.comparisons.items()
            if each.fitted == fitted
        }
        total = sum(int(np.isfinite(each).sum()) for each in surprises.values())
        count, rows = self._worst(surprises, -special.ndtri(_UNLIKELY / 2 / max(total, 1)))
        if not count:
            return []
        which = "One datum lies" if count == 1 else f"{count:,} data lie"
        if not fitted:
            return [
                f"In the validation data, {which.lower()} further from the prediction than chance allows: "
                f"{rows}. Check those data, and treat forecasts of their kind with care."
            ]
        return [
            f"{which} further from what the others predict than the noise allows: {rows}. Check for a slip "
            "in the data, and mark such a datum as missing or use a noise that tolerates outliers."
        ]

    def patterns(self) -> list[str]:
        """Drifts and offsets at single sites, and then autocorrelation at the others."""
        likelihood, layout = self.problem.likelihood, self.problem._layout
        fit = np.concatenate([self.comparisons[key].outputs[1] for key in layout.shapes])
        residual = likelihood.residuals(fit)
        if not np.isfinite(residual).all() or (own := likelihood.independent_scores(residual)) is None:
            return []
        scores = np.full(fit.size, np.nan)
        scores[likelihood.observed] = own
        sets = {key: scores[columns] for key, columns in layout.slices.items()}
        found = sorted(
            (each for key in sets for each in self._patterns(key, sets[key])), key=lambda each: -each.strength
        )
        least = -special.ndtri(_UNLIKELY / 2 / max(len(found), 1))
        plain = [each for each in found if each.strength > max(least, _BESIDE_WORST * found[0].strength)]
        plain = list({(each.key, each.site): each for each in plain[::-1]}.values())
        plain.sort(key=lambda each: -each.strength)
        sentences = [self._drift(plain)] if plain else []
        for each in plain:
            sets[each.key][each.rows] = np.nan
        return sentences + [text for key in sets if (text := self._autocorrelation(key, sets[key]))]

    def notes(self) -> list[str]:
        notes, fitted = [], {key: each for key, each in self.comparisons.items() if each.fitted}
        doubtful = {
            key: np.where(~each.reliable & ~np.isnan(each.data.ravel()), 1.0, np.nan)
            for key, each in fitted.items()
        }
        # If no datum can be judged, as where the data are few, that says nothing about any of them.
        if any(each.reliable.any() for each in fitted.values()):
            count, rows = self._worst(doubtful, 0, scored=False)
            if count:
                notes.append(
                    f"Leaving out {rows} would move the posterior too far for its draws to tell where. The "
                    "surprise and influence there are extrapolated, or blank: fit again without a datum to "
                    "be sure."
                )
        for key, each in self.comparisons.items():
            if not each.fitted and shared_levels(self.problem, key) is None:
                notes.append(
                    f"The noise of the validation data {key!r} is inferred from those data, which flatters "
                    "their scores. State it, or give them the same noise as one set that is fitted."
                )
        return notes

    def _entries(self, key: str) -> Entries:
        return self.problem._annotations.entries(key, self.comparisons[key].data.shape)

    def _worst(self, scores: dict[str, Array], least: float, scored: bool = True) -> tuple[int, str]:
        """How many scores are past `least`, and a list that names the largest."""
        past = {key: np.flatnonzero(abs(each) > least) for key, each in scores.items()}
        tops = [
            (key, row)
            for key, rows in past.items()
            for row in rows[np.argsort(-abs(scores[key][rows]), kind="stable")[:_MOST_NAMED]]
        ]
        tops = sorted(tops, key=lambda each: -abs(scores[each[0]][each[1]]))[:_MOST_NAMED]
        names = [
            self._name(key, row)
            + f" ({scores[key][row]:+.{1 if abs(scores[key][row]) < 100 else 0}f} sd)" * scored
            for key, row in tops
        ]
        count = sum(map(len, past.values()))
        names += [counted(count - len(names), "other")] * (count > len(names))
        return count, listed(names) if names else ""

    def _name(self, key: str, row: int) -> str:
        name = key if self.problem._layout.keyed else "data"
        single = self.comparisons[key].data.shape == () and self._entries(key).counted
        return printable(name if single else f"{name}[{self._entries(key).labels([row])[0]}]")

    def _patterns(self, key: str, scores: Array) -> Iterator[_Pattern]:
        entries, comparison = self._entries(key), self.comparisons[key]
        if entries.places is None or not entries.has_series:
            return
        # A set with no labels may be in any order, so only beside other series is it taken for one.
        several = len(entries.sites) > 1 or len(self.problem._layout.shapes) > 1
        if entries.counted and not several:
            return
        misses = comparison.data.ravel() - comparison.outputs[1]
        for site, members in entries.sites.items():
            rows = members[np.isfinite(scores[members]) & ~np.isnan(entries.places[members])]
            places = entries.places[rows].astype(float)
            if len(rows) < _FEWEST_IN_SERIES or not np.ptp(places):
                continue
            times = (places - places.mean()) / np.ptp(places)
            offset, trend = _strengths(times, scores[rows])
            level, slope = _line(times, misses[rows], _CLIPPED * _spread(np.diff(misses[rows])))[:2]
            yield _Pattern(key, site, rows, trend, slope, is_trend=True)
            if several:
                # A drift from zero leaves an offset too, and is the better name for both.
                yield _Pattern(key, site, rows, offset * (trend < offset / 3), level, is_trend=False)

    def _drift(self, patterns: list[_Pattern]) -> str:
        clauses = []
        for each in patterns[:_MOST_NAMED]:
            unit = self.problem._annotations.units.get(each.key, "")
            size = f"{abs(each.size):.2g} {unit}".strip()
            data = f"the data {each.key!r}" if self.problem._layout.keyed else "the data"
            data += f" at {printable(each.site)}" if each.site else ""
            if each.is_trend:
                way = "up" if each.size > 0 else "down"
                clauses.append(f"{data} drift {way} from the model, by about {size} from first to last")
            else:
                clauses.append(f"{data} lie about {size} {'above' if each.size > 0 else 'below'} the model")
        clauses += [f"{counted(len(patterns) - len(clauses), 'other site')} do likewise"] * (
            len(patterns) > len(clauses)
        )
        text = "; ".join(clauses)
        return (
            f"T{text[1:]}. The noise does not allow for that, so the posterior may be biased and too narrow. "
            "Check the instrument, look for what the model lacks, or give the noise autocorrelation=."
        )

    def _autocorrelation(self, key: str, scores: Array) -> str | None:
        entries = self._entries(key)
        shaped = scores.reshape(self.comparisons[key].data.shape)
        if not entries.counted and entries.has_series and shaped.ndim == 1:
            shaped = scores[np.concatenate(list(entries.sites.values()))]
        if not (found := plain_autocorrelation(shaped)):
            return None
        axis, correlation = found
        which = f" of {key!r}" if self.problem._layout.keyed else ""
        return (
            f"The residuals{which} have a correlation of {correlation:.2f} with their neighbours"
            f"{f' along axis {axis}' if axis else ''}, but the noise takes them for independent, so the "
            "posterior is too narrow. Give GaussianNoise or LogNormalNoise autocorrelation=, such as "
            f"stats.uniform(0, 1){', with that axis first' if axis else ''}, or look for what the "
            "model lacks."
        )


def is_on_the_fit(sentence: str) -> bool:
    return "best fit" in sentence


def _spread(values: Array) -> float:
    return float(np.median(abs(values)) / special.ndtri(0.75))


def _line(times: Array, values: Array, reach: float) -> tuple[float, float, Array]:
    """Huber's level and slope, for times about zero, and the values as far from that line as they count."""
    level, slope, counted_as = float(np.median(values)), 0.0, values
    for _ in range(20):
        line = level + slope * times
        counted_as = line + (values - line).clip(-reach, reach) if reach else values
        level, slope = float(counted_as.mean()), float(times @ counted_as / (times @ times))
    return level, slope, counted_as


def _strengths(times: Array, scores: Array) -> tuple[float, float]:
    """The level and the slope as normal scores, allowing for any scatter and correlation about the line."""
    level, slope, scores = _line(times, scores, _CLIPPED * max(1.0, _spread(np.diff(scores)) / np.sqrt(2)))
    left, count = scores - level - slope * times, len(times)
    kept = np.clip(left[1:] @ left[:-1] / (left @ left or 1.0), 0, 0.99)
    freedom = max(1.0, (count - 2) * (1 - kept) / (1 + kept))
    sizes = abs(np.array([level * np.sqrt(count), slope * np.sqrt(times @ times)]))
    # Each must stand out from the stated noise, and from the scatter that the site really has.
    with np.errstate(divide="ignore", invalid="ignore"):
        by_scatter = -special.ndtri(special.stdtr(freedom, -sizes / np.sqrt(left @ left / freedom)))
    offset, trend = np.fmin(sizes, by_scatter).tolist()
    return offset, trend
