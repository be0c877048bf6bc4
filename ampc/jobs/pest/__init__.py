"""A PEST control file, which becomes what a job file becomes."""

from collections.abc import Collection
from pathlib import Path

from ampc._support.text import decode
from ampc._support.words import listed
from ampc.jobs.job_file import RUNS, STORE, JobFile
from ampc.jobs.pest import data
from ampc.jobs.pest.control import Control
from ampc.jobs.pest.exports import Exports
from ampc.jobs.pest.model import PestModel
from ampc.jobs.pest.priors import Priors
from ampc.jobs.pest.sections import Line, blaming
from ampc.jobs.pest.wiring import Wiring, absent_programs
from ampc.priors.prior import Prior
from ampc.problem import Problem

# The report quotes the file, and one with its tables inside may have megabytes.
_MOST_QUOTED = 20_000


def read_control_file(path: Path, results: Path, *, infer_noise: bool = False) -> JobFile:
    """Read it and every file that it names, and raise `JobError` at the first mistake."""
    control = Control.read(path)
    wiring, covariances = Wiring.of(control, results), data.noise_covariances(control)
    priors = Priors.of(control, [each for each in control.weighted if each.group not in covariances])
    if all(each.terms for each in control.weighted):
        raise control.sections.required("observation data").heading.error(
            "no observation has a weight above 0"
        )
    groups = data.groups_of(
        [each for each in control.weighted if each.name not in priors.absorbed], covariances
    )
    outputs = _outputs(control, {key: group.names for key, group in groups.items()})
    with blaming(Line(path)):
        prior = Prior.of(priors.entries())
        model = PestModel.of(control, wiring, prior.all_names, outputs, results / RUNS)
    with blaming(None):
        model = model._named(prior.all_names)
        model._refuse_formats(*prior.with_fixed(priors.extent()))
    labels = {key: group.labels for key, group in groups.items()} | outputs[-1]
    with blaming(Line(path)):
        problem = Problem(
            model,
            prior,
            {key: group.values for key, group in groups.items()},
            {key: group.noise(infer_noise) for key, group in groups.items()},
            labels={key: {"observation": names} for key, names in labels.items()},
        )
    readings = [*priors.readings(), "", *data.readings(control, groups, infer_noise)]
    readings += [f"Forecasts: {listed(names)}."] if (names := control.forecasts()) else []
    cautions = *control.settings.cautions(), *control.miscounts(), *absent_programs(control)
    doubts = () if infer_noise else data.doubts(groups)
    text = decode(path.read_bytes())
    return JobFile(
        path=path,
        text=text if len(text) <= _MOST_QUOTED else text[:_MOST_QUOTED].rpartition("\n")[0] + "\n...",
        results=results,
        problem=problem,
        readings=tuple(readings),
        cautions=(*cautions, *priors.cautions(), *doubts),
        exports=Exports(control, prior, model, results / STORE),
    )


def _outputs(control: Control, sets: dict[str, list[str]]) -> tuple[dict[str, list[str]], ...]:
    """The observations' names by key, for the data sets, the forecasts and what is only recorded."""
    forecasts = {_new_key(name, sets): [name] for name in control.forecasts()}
    given = {name for names in (*sets.values(), *forecasts.values()) for name in names}
    rest = [name for name, each in control.observations.items() if name not in given and not each.terms]
    return sets, forecasts, {_new_key("unweighted", {*sets, *forecasts}): rest} if rest else {}


def _new_key(name: str, taken: Collection[str]) -> str:
    return _new_key(f"{name} output", taken) if name in taken else name
