"""Which methods run on which problem, as in the paper's tables and figures."""

from attrs import evolve

import ampc
from benchmarks.paper.problems import darcy, known_order, unknown_order
from benchmarks.paper.rows import Row


def direct(example, paper=""):
    """In Example 2 it starts at the truth: from the prior's centre it may not arrive within its warm-up."""
    start = example.truth if example.darcy else example.start
    return Row("Direct MCMC", example, {"sampler": ampc.DirectMCMC(), "start": start}, 1, paper)


def prior_chaos(example, order, paper="", seeds=5, **options):
    """Its chains start at the best offline run, which spares it the false modes near the paper's start."""
    return Row(f"PC, N={order}", example, {"sampler": ampc.PriorChaosMCMC(order), **options}, seeds, paper)


def adaptive(example, order, paper="", threshold=1e-3, seeds=5):
    label = f"AMPC, N={order}" + ("" if threshold == 1e-3 else f", ε={threshold:g}")
    options = {"sampler": ampc.AMPC(order, threshold=threshold), "start": example.start}
    return Row(label, example, options, seeds, paper)


def default(example):
    return Row("Default sampler", example, {})


def _printed(counts, tabled):
    """The paper's counts of runs, which it gives at one noise level only."""
    return {order: count if tabled else "" for order, count in counts.items()}


def heat_rows(sd):
    example, tabled = known_order(sd), sd == 0.2
    return [
        direct(example, "50,000" if tabled else ""),
        *(prior_chaos(example, *each) for each in _printed({9: "110", 6: "56", 3: "20"}, tabled).items()),
        *(adaptive(example, *each) for each in _printed({6: "56 + 32", 3: "20 + 56"}, tabled).items()),
        adaptive(example, 3, threshold=1e-4),
        default(example),
    ]


def fractional_rows():
    example = unknown_order()
    return [
        direct(example, "50,000"),
        *(prior_chaos(example, *each) for each in {10: "572", 6: "168", 2: "20"}.items()),
        *(adaptive(example, *each) for each in {6: "168 + 60", 2: "20 + 80"}.items()),
        *(adaptive(example, 2, threshold=threshold) for threshold in (1e-2, 1e-4)),
        default(example),
    ]


def darcy_rows(level):
    example, tabled = darcy(level), level == 0.05
    counts = _printed({7: "22,880", 6: "10,010", 4: "1,430", 2: "110"}, tabled)
    # A fit of order 7 takes minutes, so the large expansions get fewer seeds and draws.
    return [
        direct(example, "50,000" if tabled else ""),
        *(prior_chaos(example, order, counts[order], seeds=1, draws=500) for order in (7, 6)),
        prior_chaos(example, 4, counts[4], seeds=3),
        prior_chaos(example, 2, counts[2]),
        adaptive(example, 4, "1,430 + 570" if tabled else "", seeds=3 if tabled else 1),
        adaptive(example, 2, "110 + 1,010" if tabled else ""),
        default(example),
    ]


def reading_rows():
    """Algorithm 3 at N=2 and δ=0.05, under other choices of what the paper leaves open."""
    usual = darcy(0.05)

    def reading(label, example=usual, step=None, start=usual.start, **settings):
        sampler = ampc.AMPC(2, tune=step is None, **settings)
        proposal = None if step is None else ampc.RandomWalk(step)
        return Row(label, example, {"sampler": sampler, "proposal": proposal, "start": start, "draws": 1000})

    return [
        *(reading(f"Fixed step {step}", step=step) for step in (0.01, 0.05, 0.1, 0.2)),
        reading("Fixed step 0.1, start at the truth", step=0.1, start=usual.truth),
        reading("Fixed step 0.1, R=1", step=0.1, radius=1),
        reading("Fixed step 0.1, centres at 1/6, 1/2, 5/6", darcy(0.05, margin=1 / 6), step=0.1),
        reading(
            "Fixed step 0.1, true log weights within ±2", evolve(darcy(0.05, reach=2), rough=True), step=0.1
        ),
    ]


def tables():
    return {
        "heat-0.2": heat_rows(0.2),
        "heat-0.05": heat_rows(0.05),
        "fractional": fractional_rows(),
        "darcy-0.05": darcy_rows(0.05),
        "darcy-0.01": darcy_rows(0.01),
        "readings": reading_rows(),
    }
