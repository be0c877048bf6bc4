"""The MODFLOW 6 example, as its tutorial shows it."""

import re
import shutil
import tomllib
from pathlib import Path

import pytest

import ampc
from ampc.cli import main

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples" / "modflow"


def test_the_tutorial_shows_the_example():
    pieces = re.findall(
        r"```toml\n(.*?)```", (ROOT / "docs/job-groundwater.md").read_text("utf-8"), re.DOTALL
    )
    assert tomllib.loads("".join(pieces)) == tomllib.loads((EXAMPLE / "job.toml").read_text())


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("mf6"), reason="needs MODFLOW 6 on PATH, as mf6")
def test_the_warnings_name_the_planted_outlier_and_the_drifting_logger(tmp_path, monkeypatch):
    monkeypatch.setattr("ampc.cli.run.write_report", lambda *_: None)
    job = shutil.copytree(EXAMPLE, tmp_path / "job", ignore=shutil.ignore_patterns("*.results"))
    # The scenario would double the runs.
    text = (job / "job.toml").read_text()
    (job / "job.toml").write_text(text[: text.index("[scenarios")])
    assert main(["run", str(job), "--search", "quick", "--seed", "0"]) == 0
    warnings = ampc.load(job / "job.results/result.nc").warnings
    assert any(each.startswith("One datum") and "W2, 2020-03-11" in each for each in warnings)
    assert [re.findall(r"W\d", each) for each in warnings if "drift up" in each] == [["W5"]]
