"""The manual's two recipes, as printed, on a real SLURM."""

import getpass
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import ampc

TESTS = Path(__file__).parents[2]
PAGE = (TESTS.parent / "docs" / "clusters.md").read_text(encoding="utf-8")
(WRAPPER,), (ON_DASK, ON_SBATCH) = (re.findall(rf"```{kind}\n(.*?)```", PAGE, re.S) for kind in ("sh", "py"))

# While the file "hang" exists, a run takes it and hangs.
SOLVER = """#!/bin/sh
if [ -e "$1/worked" ] && rm "$1/hang" 2> /dev/null; then echo $$ > "$1/hanging"; exec sleep 600; fi
touch "$1/worked"
echo $2 $3 1
"""
SCRIPT = """
import signal, sys
from pathlib import Path
from fixtures.jobs import Climber
from scipy import stats

signal.signal(signal.SIGINT, signal.default_int_handler)  # A background shell ignores it.
{recipe}
solver = [Path("solver.sh").absolute(), Path.cwd()]
parts = [stats.norm()] * 2, [0, 0, 1], ampc.GaussianNoise(sd=1)
options = dict(jobs=2, rng=0, sampler=Climber(2), timeout=float(sys.argv[1]))
result = {call}
here = ampc.sample(ampc.Problem(lambda p: [*p, 1], *parts), batch=2, rng=0, sampler=Climber(2))
assert (result.draws == here.draws).all()
"""
SCRIPTS = {
    "sbatch": SCRIPT.format(recipe=ON_SBATCH, call="on_sbatch(solver, *parts, **options)"),
    "dask": SCRIPT.format(
        recipe=ON_DASK,
        call='on_dask(ampc.Problem(ampc.CommandModel(solver), *parts), memory="1GB", **options)',
    ),
}


@pytest.fixture(scope="module", autouse=True)
def slurm():
    try:
        subprocess.run(["sbatch", "--test-only", "--wrap=true"], capture_output=True, check=True, timeout=20)
    except (OSError, subprocess.SubprocessError) as error:
        pytest.skip(f"needs a SLURM cluster whose nodes share pytest's --basetemp: {error}")


@pytest.fixture
def start(tmp_path):
    for name, text in {"submit.sh": WRAPPER, "solver.sh": SOLVER, "hang": ""}.items():
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o755)
    started = []

    def start(recipe, timeout):
        environment = os.environ | {"PYTHONPATH": os.pathsep.join([*sys.path, str(TESTS)])}
        command = [sys.executable, "-c", SCRIPTS[recipe], str(timeout)]
        started.append(subprocess.Popen(command, cwd=tmp_path, env=environment, start_new_session=True))
        return started[-1]

    yield start
    for process in started:
        process.terminate()
        process.wait()


def queued_from(folder):
    time.sleep(0.2)  # Each look is a request to the controller.
    queue = subprocess.check_output(["squeue", "-h", "-u", getpass.getuser(), "-o", "%Z"], text=True)
    return str(folder) in queue


@pytest.mark.parametrize("recipe", SCRIPTS)
def test_a_run_that_hangs_once_is_cancelled_and_costs_one_run(start, tmp_path, until, recipe):
    assert start(recipe, 20).wait() == 0
    causes = ampc.Store(tmp_path / "runs.db").runs().causes
    assert sorted(causes) == [""] * 4 + ["timed out after 20 s"]
    until(lambda: not queued_from(tmp_path), 15)


@pytest.mark.parametrize("recipe", SCRIPTS)
@pytest.mark.parametrize(("send", "number"), [("killpg", signal.SIGINT), ("kill", signal.SIGTERM)])
def test_a_stopped_job_leaves_nothing_in_the_queue_and_resumes(start, tmp_path, until, recipe, send, number):
    process = start(recipe, 600)
    until((tmp_path / "hanging").exists)
    assert queued_from(tmp_path)
    getattr(os, send)(process.pid, number)
    until(lambda: process.poll() is not None and not queued_from(tmp_path), 15)
    assert process.returncode != 0
    assert start(recipe, 600).wait() == 0
    assert not ampc.Store(tmp_path / "runs.db").runs().failed.any()
