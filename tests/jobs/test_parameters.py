"""Ties, tables and fields in a job file give the model the values that they state."""

import numpy as np
import pytest
from fixtures.job_files import needs_awk, table, write_job

import ampc
from ampc.cli import main
from ampc.models.adapter import adapter_of

pytestmark = needs_awk

END = "end = 10"
ZONES = """\
Zones of the site
Name;Prior;Median;Factor;Low;High;Value;Tied;Unit;Source
sand;Lognormal;8;2;;;;;m/d;pumping test
clay;uniform;;;0,5;1,5;;;;
kv;tied;;0,1;;;;sand;;
cells;fixed;;;;;40;;;
porosity;;;;;;0,25;;;
"""
PILOTS = "name,x,y,guess\nP1,0,0,1\nP2,300,400,2\nP3,5000,0,3\n"
FIELD = 'kh = { prior = "field", points = "pilots.csv", sd = 2, length = 500, smoothness = 0.5'


def write(folder, parameters, template, zones=ZONES):
    path = write_job(folder, (END, f"{END}\n{parameters}"), ("{{end:d}}\n", f"{{{{end}}}} # {template}\n"))
    (folder / "zones.csv").write_text(zones)
    (folder / "pilots.csv").write_text(PILOTS)
    return path


def at_the_medians(problem):
    """The end of the template, as the program gets it."""
    prior = problem.prior
    (text,) = (
        adapter_of(problem.model)._filled(prior.with_fixed(prior.to_user(np.zeros(prior.size)))).values()
    )
    return text.decode().split("#")[1].split()


def test_fixed_values_are_written_as_the_user_wrote_them(tmp_path):
    parameters = 'n = 100\ndt = 1.0e-3\nbig = 1_000.50\ndepth = { value = 4E1, unit = "m" }'
    problem, _ = ampc.read_job(write(tmp_path, parameters, "{{n}} {{dt}} {{big}} {{depth}} {{dt:.4f}}"))
    assert at_the_medians(problem) == ["100", "1.0e-3", "1000.50", "4E1", "0.0010"]


def test_ties_follow_their_chain_to_a_parameter_that_needs_no_placeholder(tmp_path):
    parameters = """\
k3 = { tied = "k2", factor = -4 }
k2 = { tied = "k1", factor = 0.5 }
k1 = { prior = "normal", mean = 3, sd = 1 }
twice = { tied = "end", factor = 2 }"""
    problem, _ = ampc.read_job(write(tmp_path, parameters, "{{k2}} {{k3}} {{twice}}"))
    assert problem.names == ("a", "b", "k1")
    assert list(map(float, at_the_medians(problem))) == [1.5, -6, 20]


def test_a_table_gives_a_parameter_for_each_row(tmp_path, capsys):
    path = write(
        tmp_path, 'zones = { table = "zones.csv" }', "{{sand}} {{clay}} {{kv}} {{cells}} {{porosity}}"
    )
    problem, _ = ampc.read_job(path)
    assert problem.names == ("a", "b", "sand", "clay")
    assert at_the_medians(problem) == ["8.0", "1.0", "0.8", "40", "0.25"]
    assert problem.prior.to_user([0, 0, 1, 0.5])[2:] == pytest.approx([16, 1.25])
    assert main(["check", str(path)]) == 0
    assert "does not use 'Source'" in capsys.readouterr().out


def test_a_field_has_the_covariance_of_its_points(tmp_path):
    problem, _ = ampc.read_job(write(tmp_path, FIELD + ', mean = "guess", log = true }', "{{kh}} and {{P2}}"))
    *values, _, second = at_the_medians(problem)
    assert np.log(list(map(float, values))) == pytest.approx([1, 2, 3]) and second == values[1]
    steps = np.log(problem.prior.to_user(np.eye(5)[2:])[:, 2:]) - [1, 2, 3]
    distances = np.array([[0, 500, 5000], [500, 0, np.hypot(4700, 400)], [5000, np.hypot(4700, 400), 0]])
    assert steps.T @ steps == pytest.approx(4 * np.exp(-distances / 500), abs=1e-3)


def test_a_fields_settings_may_be_unknown(tmp_path):
    unknown = FIELD.replace("sd = 2", 'sd = { prior = "halfnormal", sd = 1 }').replace("500", "[500, 50]")
    problem, _ = ampc.read_job(write(tmp_path, unknown + " }", "{{kh}}"))
    assert "sd[kh]" in problem.names and len(at_the_medians(problem)) == 3


TABLE = 'zones = { table = "zones.csv" }'


@pytest.mark.parametrize(
    ("parameters", "edit", "message"),
    [
        ('k = { tied = "aa" }', None, r"parameters.k.tied: expected another.*did you mean 'a'"),
        ('k = { tied = "j" }\nj = { tied = "k" }', None, "circle, from k to j to k"),
        ('k = { tied = "a", prior = "normal" }', None, "parameters.k.prior: unknown key"),
        ('k = { prior = "lognormal", median = 1, factor = 2, low = 100 }', None, "leave almost nothing"),
        ('k = { prior = "loguniform", low = 1e-9, high = 1e-6 }', None, r"\{\{k:10.4f\}\}"),
        (TABLE, ("Low", "Lower bound"), "'Lower bound' is not read; did you mean 'low'"),
        (TABLE, ("High", "hihg"), "did you mean 'high'"),
        (TABLE, ("0,5;1,5", "0,5;0,2"), "zones: in zones.csv, for 'clay': high: expected a number above 0.5"),
        (TABLE, ("uniform;;", "uniform;3;"), "for 'clay': median: unknown key"),
        (TABLE, (";40;", ";;"), "for 'cells': value: expected a number"),
        (TABLE, ("clay", "a"), "two parameters named 'a'"),
        (TABLE, ("clay", ""), "line 4 has nothing in the column 'name'"),
        (FIELD.replace(", length = 500", "") + " }", None, "parameters.kh.length: expected the distance"),
        (FIELD + ', mean = "gues" }', None, "parameters.kh.mean: in pilots.csv.*did you mean 'guess'"),
    ],
)
def test_a_mistake_is_named(tmp_path, parameters, edit, message):
    path = write(tmp_path, parameters, "{{k:10.4f}}", ZONES.replace(*edit) if edit else ZONES)
    with pytest.raises(ValueError, match=message):
        ampc.read_job(path)


@pytest.mark.slow
def test_a_fields_draws_reach_the_decks_and_the_tables(tmp_path, monkeypatch):
    monkeypatch.setattr("ampc.cli.run.write_report", lambda *_: None)
    path = str(write(tmp_path, FIELD + ", log = true }", "{{kh}}"))
    assert main(["run", path, "--sampler", "ensemble", "--members", "10", "--rounds", "1"]) == 3
    assert main(["write", path, str(tmp_path / "decks"), "--draws", "10"]) == 0
    written = [each.read_text().split()[-3:] for each in sorted(tmp_path.glob("decks/draw-*/case.in"))]
    logs = np.log(np.array(written, dtype=float))
    assert logs == pytest.approx(np.log(ampc.load(tmp_path / "job.results/result.nc").fields["kh"]))
    assert [float(row["mean"]) for row in table(tmp_path / "job.results/fields.csv")] == pytest.approx(
        logs.mean(axis=0)
    )
    (row,) = [row for row in table(tmp_path / "job.results/summary.csv") if row["name"] == "kh"]
    assert row["kind"] == "log field" and float(row["prior sd"]) == pytest.approx(2)
