from pathlib import Path

import numpy as np
import pytest
from attrs import evolve

import ampc


@pytest.fixture
def importable(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])


def test_the_command_writes_every_table_and_figure_and_caches_its_rows(importable, tmp_path, capsys):
    from benchmarks.paper import __main__ as command
    from benchmarks.paper import experiments
    from benchmarks.paper.rows import Cache

    # One quick row stands in for each problem's, under all their labels, and a cloud for its true posterior.
    quick = {"sampler": ampc.AMPC(1, correction_order=0, subchain=50, rounds=2, tune=False), "draws": 50}
    cache, tables = Cache(tmp_path / "cache"), experiments.tables()
    del tables["readings"]

    class Shared:
        truth = cache.truth

        def seeds(self, row):
            return cache.seeds(evolve(row, label="Quick", options=quick, seeds=1))

    for rows in tables.values():
        example = rows[0].example
        centre = np.r_[example.truth, 0.1][: len(example.problem.names)]
        cloud = np.random.default_rng(0).normal(centre, 0.02, (200, len(centre)))
        np.save(cache.directory / f"{example.name}.npy", cloud)
    page = tmp_path / "paper.md"
    page.write_text("Before\n<!-- table fractional -->stale<!-- end of table -->\nAfter\n")

    command.write(tables, Shared(), tmp_path)

    before, after = page.read_text("utf-8").split("After")
    assert "| AMPC, N=6 | 168 + 60 | 8 |" in before
    assert "stale" not in before
    assert after.count("| Default sampler |") == 4
    assert len(list((tmp_path / "images").glob("paper-*.png"))) == 6
    assert capsys.readouterr().out.count("seed 0") == 5
