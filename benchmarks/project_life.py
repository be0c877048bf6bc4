"""The MODFLOW 6 example through a project's life: each edit's runs, beside those of a fresh start.

It needs `mf6` on the path, as from conda-forge's package modflow6.
"""

import shutil
import tempfile
import warnings
from pathlib import Path

from scipy import stats

import ampc
from benchmarks import harness

EXAMPLE = Path(__file__).parents[1] / "examples" / "modflow"


def replace(path, old, new):
    text = path.read_text()
    assert old in text, f"{path.name} no longer has {old!r}"
    path.write_text(text.replace(old, new))


def first_job(folder):
    """The example, without its forecast and the data of 2021 that it holds out."""
    text = (folder / "job.toml").read_text()
    replace(folder / "job.toml", text[text.index("[data.later]") : text.index("[run]")], "")


def an_outlier_removed(folder):
    replace(folder / "levels.csv", "W2,2020-03-11,43.78\n", "")


def a_value_made_blank(folder):
    replace(folder / "levels.csv", "W1,2019-02-09,41.69", "W1,2019-02-09,n/a")


def a_year_added(folder):
    with (folder / "levels.csv").open("a") as levels:
        levels.writelines((folder / "levels-2021.csv").read_text().splitlines(keepends=True)[1:])


def a_parameter_freed(folder):
    replace(
        folder / "job.toml", "riverbed = 400", 'riverbed = { prior = "lognormal", median = 300, factor = 2 }'
    )


def a_prior_widened(folder):
    replace(folder / "job.toml", "median = 8, factor = 2", "median = 8, factor = 4")


def the_solver_allowed_more_iterations(folder):
    replace(folder / "deck/valley.ims", "INNER_MAXIMUM 200", "INNER_MAXIMUM 500")


def the_solver_given_another_storativity(folder):
    replace(folder / "deck/valley.sto", "CONSTANT 1e-4", "CONSTANT 5e-3")


EDITS = [
    first_job,
    an_outlier_removed,
    a_value_made_blank,
    a_year_added,
    a_parameter_freed,
    a_prior_widened,
    the_solver_allowed_more_iterations,
    the_solver_given_another_storativity,
]


def run(folder, seed, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ampc.CalibrationWarning)  # The example has planted faults.
        problem, own = ampc.read_job(folder / "job.toml")
        return ampc.sample(problem, **own | {"rng": seed, "progress": False} | options)


def distance(one, other):
    """The largest gap between two results' distribution functions, of any parameter."""
    tests = (stats.ks_2samp(one[name].ravel(), other[name].ravel(), method="asymp") for name in one.names)
    return max(each.statistic for each in tests)


def life(seed):
    """For each edit, the result that goes on from the store and that of a fresh start."""
    with tempfile.TemporaryDirectory() as root:
        folder = Path(
            shutil.copytree(EXAMPLE, Path(root) / "job", ignore=shutil.ignore_patterns("*.results"))
        )
        for edit in EDITS:
            edit(folder)
            yield run(folder, seed), run(folder, seed + 1000, store=None)


def rows(seeds):
    for edit, pairs in zip(EDITS, zip(*map(life, seeds), strict=True), strict=True):
        kept, fresh = zip(*pairs, strict=True)
        yield {
            "Edit": edit.__name__.replace("_", " ").capitalize(),
            "Runs": harness.spread([each.model_runs for each in kept]),
            "Of which repeats": harness.spread([each.runs.phases.count("repeat") for each in kept]),
            "A fresh start": harness.spread([each.model_runs for each in fresh]),
            "Distance": harness.spread([distance(*pair) for pair in pairs], ".3f"),
            "Converged": harness.share([each.converged for each in kept]),
        }


if __name__ == "__main__":
    parser = harness.parser(__doc__)
    parser.add_argument("--seeds", type=int, default=1, help="projects to go through")
    harness.print_table(rows(range(parser.parse_args().seeds)))
