import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import ampc

# What a user compiles first must not change the last bits of ampc's kernels.
OWN_KERNEL = "import numba; numba.njit(lambda x: x**2, error_model='numpy')(1.5)"
SCRIPT = """
import numpy as np
from scipy import stats
import ampc

def model(p): return p[0] + p[0] ** 3 * np.arange(3)
problem = ampc.Problem(model, [stats.norm()], [0.5, 0.6, 0.8], ampc.GaussianNoise(sd=0.1))
result = ampc.sample(problem, rng=0, store="runs.db", progress=False)
np.save("draws.npy", result.draws)
"""


def test_a_read_only_install_works_and_cached_kernels_replay_its_job(tmp_path, monkeypatch, recwarn):
    package = shutil.copytree(
        Path(ampc.__file__).parent, tmp_path / "ampc", ignore=shutil.ignore_patterns("__pycache__")
    )
    # A file where a directory is wanted stops even root, whom permissions do not.
    for blocked in [
        tmp_path / "home",
        *(each.with_name("__pycache__") for each in package.rglob("__init__.py")),
    ]:
        blocked.touch()
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    check = f"assert result.converged and ampc.__path__ == [{str(package.resolve())!r}]"
    script = "\n".join([OWN_KERNEL, SCRIPT, check])
    subprocess.run([sys.executable, "-c", script], env=os.environ | homes, check=True)
    assert not list(tmp_path.rglob("*.nbi"))

    fresh, replay = np.load("draws.npy"), {}
    exec(SCRIPT, replay)
    assert replay["result"].runs.phases.count("repeat") == replay["result"].model_runs and not recwarn
    np.testing.assert_array_equal(replay["result"].draws, fresh)
