import subprocess
import sys
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace

import pytest

import ampc
from ampc.cli.commands import main


def test_the_module_prints_the_installed_version():
    done = subprocess.run(
        [sys.executable, "-m", "ampc", "--version"], capture_output=True, text=True, check=True
    )
    assert done.stdout == f"ampc {version('ampc')}\n"


def test_status_counts_the_runs(tmp_path, capsys):
    ampc.Store(tmp_path / "runs.db").add({"x": [1, 2, 3]}, [2, 4, float("nan")])
    assert main(["status", str(tmp_path / "runs.db")]) == 0
    assert "runs: 3 (1 failed" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "message"), [("absent.db", "there is no store"), ("notes.txt", "not an ampc store")]
)
def test_status_of_what_is_no_store_is_one_line_and_creates_nothing(tmp_path, capsys, name, message):
    (tmp_path / "notes.txt").write_text("Remember the boundary conditions.\n" * 20)
    assert main(["status", str(tmp_path / name)]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line and len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize("converged", [True, False])
def test_the_demo_exits_with_its_verdict(monkeypatch, converged):
    plots = []
    monkeypatch.setattr(
        "ampc.cli.demo.run", lambda plot: plots.append(plot) or SimpleNamespace(converged=converged)
    )
    assert main(["demo", "--plot", "fit.png"]) == (0 if converged else 1)
    assert plots == [Path("fit.png")]
