"""What the benchmark scripts share: quiet jobs, other processes and Markdown tables."""

import argparse
import multiprocessing
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from unittest import mock

import numpy as np

import ampc
from ampc.evaluation.steps import Steps


def timed(problem, **options):
    """A silent job's result, and its wall time."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ampc.CalibrationWarning)
        start = time.perf_counter()
        result = ampc.sample(problem, **{"rng": 0, "progress": False} | options)
        return result, time.perf_counter() - start


def with_rounds(problem, batch=1, **options):
    """A silent job's result, and the rounds of runs that as many workers as `batch` would take."""
    with mock.patch.object(Steps, "begin", autospec=True, side_effect=Steps.begin) as spy:
        result, _ = timed(problem, batch=batch, **options)
    # A request for more runs than the batch takes more than one round.
    return result, sum(-(-len(call.args[1]) // batch) for call in spy.call_args_list)


def mapped(function, tasks, processes):
    """`function(*task)` for each task, in order."""
    if processes == 1:
        yield from (function(*task) for task in tasks)
    else:
        with _pool(processes) as pool:
            yield from pool.map(function, *zip(*tasks, strict=True))


def in_fresh_process(function, **arguments):
    with _pool(1) as pool:
        return pool.submit(function, **arguments).result()


def peak_megabytes():
    """The most memory that this process has held."""
    import resource  # not on Windows

    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    )


def parser(description, names=None, default=None):
    """A command line, which may pick among some names."""

    def known(name):
        if name not in names:
            raise argparse.ArgumentTypeError(f"{name!r} is not one of {', '.join(names)}")
        return name

    line = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    if names:
        choice = f"any of {', '.join(names)}; the default is {', '.join(default or ['all'])}"
        line.add_argument("names", nargs="*", type=known, default=list(default or names), help=choice)
    return line


def print_table(rows):
    """Print dicts as a Markdown table, each as soon as it is ready. The first names the columns."""
    for index, row in enumerate(rows):
        if not index:
            print(f"| {' | '.join(row)} |\n|---|{'--:|' * (len(row) - 1)}")
        print(f"| {' | '.join(map(str, row.values()))} |", flush=True)
    print()


def spread(values, form=",.0f"):
    """The median, and the range if there is one."""
    low, middle, high = (format(each, form) for each in np.quantile(values, [0, 0.5, 1]))
    return middle if low == high else f"{middle} ({low}–{high})"


def share(flags):
    return f"{sum(flags)} of {len(flags)}"


def _pool(processes):
    return ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"))
