"""Sentences on the fit that name its rows and its sites."""

from collections.abc import Iterator

import numpy as np
from attrs import frozen
from scipy import special

from ampc._support.arrays import Array
from ampc._support.data.entries import Entries
from ampc._support.words import counted, listed, printable
from ampc.inference.patterns import FEWEST, Pattern, Site, patterns
from ampc.inference.predictions import shared_levels
from ampc.noise.series import plain_autocorrelation
from ampc.problem import Problem
from ampc.result.comparison import RARE, Comparison
from ampc.result.predictive import BestFit
from ampc.result.summary import brief

# A right model is accused in one job of ten thousand.
_UNLIKELY = 1e-4
# A sentence names no more rows or sites than this.
_MOST_NAMED = 5
# The rows that are named for a poor fit are off by at least this many sds, and are this few.
_POOR, _FEW = 2.0, 3
# If a greater share of the data than this is surprising, the fit is poor, and they are no outliers.
_OUTLYING = 0.1
# The draws that show how one site pulls the fit at another.
_PULLING = 500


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
        sets = {key: scores[0, own] for key, own in self.problem._layout.slices.items()}
        rows = listed(names) if (names := self._worst(sets, _POOR)[1][:_FEW]) else ""
        return tuple(
            f"{each} The best run misses most at {rows}." if rows and is_on_the_fit(each) else each
            for each in sentences
        )

    def outliers(self, poor_fit: bool) -> list[str]:
        count, total, rows = self._surprising(fitted=True)
        if not count or (poor_fit and count > max(1, _OUTLYING * total)):
            return []
        return [
            f"{_data_lie(count).capitalize()} further from what the others predict than the noise allows: "
            f"{rows}. Check for a slip in the data, and mark such a datum as missing or use a noise that "
            "tolerates outliers."
        ]

    def validation(self) -> list[str]:
        count, _, rows = self._surprising(fitted=False)
        if not count:
            return []
        sites = []
        for key, each in self.comparisons.items():
            data, (low, _, high) = each.data.ravel(), each.observations
            for site, own in () if each.fitted else self._entries(key).sites.items():
                seen = int((~np.isnan(data[own])).sum())
                for side, past in (("above", data[own] > high[own]), ("below", data[own] < low[own])):
                    if site and past.sum() > max(2, seen / 2):
                        sites.append(
                            f" At {printable(site)}, {past.sum()} of {seen} lie {side} their 95% bands."
                        )
        return [
            f"In the validation data, {_data_lie(count)} further from the prediction than chance allows: "
            f"{rows}.{''.join(sites[:_FEW])} Check those data, and treat forecasts of their kind with care."
        ]

    def patterns(self, outputs: Array) -> list[str]:
        """Drifts and offsets at single sites, then autocorrelation at the others, from rows of outputs."""
        likelihood, layout = self.problem.likelihood, self.problem._layout
        fit = np.concatenate([self.comparisons[key].outputs[1] for key in layout.shapes])
        residual = likelihood.residuals(fit)
        if not np.isfinite(residual).all() or (own := likelihood.independent_scores(residual)) is None:
            return []
        some = outputs[:: 1 + len(outputs) // _PULLING]
        scores, changes = np.full(fit.size, np.nan), np.zeros((len(some), fit.size))
        scores[likelihood.observed] = own
        if sites := [site for key in layout.shapes for site in self._sites(key, scores)]:
            with np.errstate(all="ignore"):
                steps = likelihood.whiten(likelihood.residuals(some) - residual, residual)
            changes[:, likelihood.observed] = np.nan_to_num(steps, posinf=0, neginf=0)
        found, scores = patterns(sites, scores, changes)
        sentences = [self._drift(found, likelihood.data - fit)] if found else []
        others = (self._autocorrelation(key, scores[columns]) for key, columns in layout.slices.items())
        return sentences + list(filter(None, others))

    def notes(self) -> list[str]:
        # Of the data that cannot be judged, only those that stand out are worth a note.
        doubtful = {
            key: np.where(each.reliable, np.nan, each.surprise)
            for key, each in self.comparisons.items()
            if each.fitted
        }
        count, names = self._worst(doubtful, RARE, scored=False)
        note = (
            "Leaving out {} would move the posterior too far for its draws to tell where, so the surprise "
            "and influence there are extrapolated. Fit again without a datum to be sure."
        )
        notes = [note.format("any one of " * (count > 1) + _with_others(names, count))] if count else []
        for key, each in self.comparisons.items():
            if not each.fitted and shared_levels(self.problem, key) is None:
                notes.append(
                    f"The noise of the validation data {key!r} is inferred from those data, which flatters "
                    "their scores. State it, or give them the same noise as one set that is fitted."
                )
        return notes

    def _entries(self, key: str) -> Entries:
        return self.problem._annotations.entries(key, self.comparisons[key].data.shape)

    def _surprising(self, fitted: bool) -> tuple[int, int, str]:
        """How many data are past what chance allows, of how many, and a list of the worst."""
        surprises = {
            key: np.where(each.reliable | fitted, each.surprise, np.nan)
            for key, each in self.comparisons.items()
            if each.fitted == fitted
        }
        total = sum(int(np.isfinite(each).sum()) for each in surprises.values())
        count, names = self._worst(surprises, -special.ndtri(_UNLIKELY / 2 / max(total, 1)))
        return count, total, _with_others(names, count) if count else ""

    def _worst(self, scores: dict[str, Array], least: float, scored: bool = True) -> tuple[int, list[str]]:
        """How many scores are past `least`, and the names of the largest."""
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
        return sum(map(len, past.values())), names

    def _name(self, key: str, row: int) -> str:
        name = key if self.problem._layout.keyed else "data"
        single = self.comparisons[key].data.shape == () and self._entries(key).counted
        return printable(name if single else f"{name}[{self._entries(key).labels([row])[0]}]")

    def _sites(self, key: str, scores: Array) -> Iterator[Site]:
        entries, layout = self._entries(key), self.problem._layout
        alone = len(entries.sites) == len(layout.shapes) == 1
        # Data with no labels may be in any order, so only beside other series are they taken for one.
        if entries.places is None or not entries.has_series or (entries.counted and alone):
            return
        first = layout.slices[key].start
        for name, members in entries.sites.items():
            rows = members[np.isfinite(scores[first + members]) & ~np.isnan(entries.places[members])]
            places = entries.places[rows].astype(float)
            if len(rows) >= FEWEST and np.ptp(places):
                yield Site(key, name, first + rows, (places - places.mean()) / np.ptp(places), alone)

    def _drift(self, found: list[Pattern], misses: Array) -> str:
        clauses = []
        for each in found[:_MOST_NAMED]:
            site, size = each.site, each.size(misses)
            amount = f"{brief(abs(size))} {self.problem._annotations.units.get(site.key, '')}".strip()
            data = f"the data {site.key!r}" if self.problem._layout.keyed else "the data"
            data += f" at {printable(site.name)}" if site.name else ""
            if each.is_trend:
                way = "up" if size > 0 else "down"
                clauses.append(f"{data} drift {way} from the fit, by about {amount} from first to last")
            else:
                clauses.append(f"{data} lie about {amount} {'above' if size > 0 else 'below'} the fit")
        if others := len(found) - len(clauses):
            clauses.append(f"and likewise at {counted(others, 'other site')}")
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
    return "best fit" in sentence or "miss the data by" in sentence


def _data_lie(count: int) -> str:
    return "one datum lies" if count == 1 else f"{count:,} data lie"


def _with_others(names: list[str], count: int) -> str:
    return listed(names + [counted(count - len(names), "other")] * (count > len(names)))
