import os
import subprocess
import sys

import pytest

SCRIPT = """
import resource, sys
from ampc._support.jit import kernel

@kernel
def double(x):
    return 2 * x

if "full" in sys.argv:
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
print(double(2.0), sum(double.stats.cache_hits.values()))
"""


@pytest.mark.skipif(os.name != "posix", reason="limits the size of files")
def test_a_kernel_runs_on_a_full_disk_and_with_a_damaged_cache(tmp_path):
    def run(*arguments):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        command = [sys.executable, tmp_path / "script.py", *arguments]
        return subprocess.check_output(command, env=environment, text=True).split()

    (tmp_path / "script.py").write_text(SCRIPT)
    assert [run("full"), run(), run()] == [["4.0", "0"], ["4.0", "0"], ["4.0", "1"]]
    for cache in tmp_path.rglob("*.nbc"):
        cache.write_bytes(cache.read_bytes()[:20])
    assert run() == ["4.0", "0"]
