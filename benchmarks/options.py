"""What exact=, low_fidelity= and batch= cost, and how near log_evidence comes: medians, and ranges."""

import numpy as np
from scipy import stats

from benchmarks import harness, reference
from benchmarks.cases import CASES
from benchmarks.harness import spread

DARCY = "darcy9-1pct"


def exact(seeds):
    """At an effective size of 400, chance alone gives distances of about 0.05."""
    for name in ("heat2", "banana", DARCY):
        case = CASES[name]()
        results = _results(case, seeds, exact=True)
        sizes = np.array([each.effective_size.min() for each in results])
        yield {
            "exact=True": name,
            "Effective size": spread(sizes),
            "Runs per effective draw": spread([each.model_runs for each in results] / sizes, ".2f"),
            "Without the training": spread([each.runs_by_phase["chain"] for each in results] / sizes, ".2f"),
        } | _outcome(case, results)


def low_fidelity(seeds):
    case = CASES[DARCY]()
    scramble = np.random.default_rng(0).standard_normal((case.problem.data.size, len(case.truth)))
    models = {
        "None": None,
        "10 cells a side": case.cheap,
        "Useless: unrelated outputs": lambda parameters: np.sin(scramble @ parameters),
    }
    for label, model in models.items():
        results = _results(case, seeds, low_fidelity=model)
        cheap_runs = spread([each.low_fidelity_runs for each in results])
        yield {f"Cheap model for {DARCY}": label, "Cheap runs": cheap_runs} | _outcome(case, results)


def batch(seeds):
    case = CASES[DARCY]()
    for width in (1, 8, 32):
        jobs = [harness.with_rounds(case.problem, width, rng=seed) for seed in seeds]
        results, rounds = zip(*jobs, strict=True)
        yield {f"Batch for {DARCY}": width, "Rounds": spread(rounds)} | _outcome(case, results)


def evidence(seeds):
    for name, known in {"linear": _closed_form, "banana": _quadrature, "two-modes": _quadrature}.items():
        case = CASES[name]()
        results, truth = _results(case, seeds), known(case)
        yield {
            "Log evidence": name,
            "True": f"{truth:.3f}",
            "Absolute error": spread([abs(each.log_evidence - truth) for each in results], ".3f"),
            "Stated error": spread([each.log_evidence_error for each in results], ".3f"),
        } | _outcome(case, results)


def _closed_form(case):
    """For a linear model with standard normal priors."""
    matrix, data = case.model(np.eye(len(case.truth))), case.problem.data
    return stats.multivariate_normal(
        cov=matrix.T @ matrix + case.problem.noise.sd**2 * np.eye(data.size)
    ).logpdf(data)


def _quadrature(case):
    prior = case.problem.prior
    scores = prior.space.to_scores(prior.to_standard(case.reference))
    margin = 0.15 * np.ptp(scores, axis=0)
    box = np.c_[scores.min(axis=0) - margin, scores.max(axis=0) + margin]
    return reference.quadrature(case.problem, case.model, box, nodes=4_000_000)[1]


def _results(case, seeds, **options):
    return [harness.timed(case.problem, rng=seed, **options)[0] for seed in seeds]


def _outcome(case, results):
    return {
        "True runs": spread([each.model_runs for each in results]),
        "Distance": spread([case.distance(each.draws) for each in results], ".3f"),
        "Converged": harness.share([each.converged for each in results]),
    }


if __name__ == "__main__":
    parts = {"exact": exact, "low-fidelity": low_fidelity, "batch": batch, "evidence": evidence}
    parser = harness.parser(__doc__, parts)
    parser.add_argument("--seeds", type=int, default=5, help="jobs for each row")
    given = parser.parse_args()
    for part in given.names:
        harness.print_table(parts[part](range(given.seeds)))
