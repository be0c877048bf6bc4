"""A job file builds the problem that it states, or gets one line about its mistake."""

import numpy as np
import pytest
from fixtures.job_files import (
    AS_FUNCTION,
    COMMAND,
    COUNTING,
    HEADS,
    PRIOR,
    TIMES,
    calls,
    line,
    needs_awk,
    table,
    write_job,
)
from scipy import stats

import ampc
from ampc.cli import main
from ampc.jobs.job_file import JobFile

pytestmark = needs_awk

A = '{ prior = "normal", mean = 0, sd = 2 }'
NOISE = '{ kind = "gaussian", sd = 0.1 }'
HALF = '{ prior = "halfnormal", sd = 0.5 }'
UNKNOWN = stats.halfnorm(scale=0.5)


def in_python(prior=PRIOR, noise=None):
    return ampc.Problem(line, prior, {"head": HEADS}, noise={"head": noise or ampc.GaussianNoise(sd=0.1)})


def outputs(job):
    with job.working():
        return job.problem.model(np.array([1.0, 0.5]))


@pytest.mark.parametrize(
    ("text", "quantiles"),
    [
        ('"uniform", low = 2, high = 6', [2.6346, 4, 5.3654]),
        ('"loguniform", low = 0.01, high = 100', [10**-1.3654, 1, 10**1.3654]),
        ('"normal", mean = 3, sd = 2', [1, 3, 5]),
        ('"normal", mean = 3, sd = 2, low = 3', [3.4003, 4.3490, 5.8192]),
        ('"normal", mean = 3, sd = 2, high = 3', [0.1808, 1.6510, 2.5997]),
        ('"lognormal", median = 6, factor = 3', [2, 6, 18]),
        ('"lognormal", median = 1, factor = 3, low = 1', 3 ** np.array([0.2002, 0.6745, 1.4096])),
        ('"lognormal", median = 1, factor = 3, low = 0, high = 1', 3 ** -np.array([1.4096, 0.6745, 0.2002])),
        ('"halfnormal", sd = 2', [0.4003, 1.3490, 2.8192]),
    ],
)
def test_priors_have_their_stated_median_and_one_sd_range(tmp_path, text, quantiles):
    prior = JobFile.read(write_job(tmp_path, (A, f"{{ prior = {text} }}"))).problem.prior
    points = prior.space.from_scores(np.outer([-1, 0, 1], [1, 1]))
    assert prior.to_user(points)[:, 0] == pytest.approx(quantiles, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "noise"),
    [
        ('{ sd = "Error" }', lambda: ampc.GaussianNoise(sd=TIMES / 10)),
        (f'{{ kind = "lognormal", sd = {HALF} }}', lambda: ampc.LogNormalNoise(sd=UNKNOWN)),
        ('{ kind = "student", sd = 0.2, df = 3 }', lambda: ampc.StudentTNoise(sd=0.2, df=3)),
        (f'{{ sd = {HALF}, groups = "well" }}', lambda: ampc.GaussianNoise(sd=UNKNOWN, groups=[*"BABABA"])),
        (
            f'{{ errors = "error", relative = {HALF}, lower = 1.52 }}',
            lambda: ampc.GaussianNoise(errors=TIMES / 10, relative=UNKNOWN, lower=1.52),
        ),
        (
            '{ sd = 0.1, autocorrelation = 0.5, times = "error" }',
            lambda: ampc.GaussianNoise(sd=0.1, autocorrelation=0.5, times=TIMES / 10),
        ),
    ],
)
def test_noise_takes_its_python_arguments(tmp_path, text, noise):
    ours, theirs = JobFile.read(write_job(tmp_path, (NOISE, text))).problem, in_python(noise=noise())
    assert ours.names == theirs.names
    assert ours._fingerprint() == theirs._fingerprint()


@pytest.mark.parametrize(
    "edits",
    [
        [],
        AS_FUNCTION,
        [*AS_FUNCTION, ('{"head": a + b * np.arange(1, 7)', '{"time": [8, 0], "head": [a + 8 * b, a]'),
         ('match = "time"', 'match = "time"\ninterpolate = true')],
        [*AS_FUNCTION, ("return {", "return a + b * np.r_[1:7, end]  # ")],
        [('files = ["line.awk"]', "")],
        [('["line.awk"]', '["*.awk"]')],
        [(COMMAND, 'commands = [["cp", "case.in", "heads.csv"], ["awk", "-f", "line.awk", "heads.csv"]]')],
        [("end = 10", "end\u00a0=\u00a010"), ("mean = 0, sd = 2", "mean = −0, sd = 2")],
        [('templates = ["case.in"]', 'templates = { "in/deck" = "case.in" }')],
        [('column = "head"', 'column = "Level"\noutput_column = 2'), ("time,head,error", "time,level,error")],
        [('match = "time"', ""), ("t = 8; t >= 0; t--", "t = 1; t <= 6; t++")],
        [("3,nan", "30,-9999"), ('match = "time"', 'match = "time"\nmissing = -9999')],
    ],
    ids=str,
)  # fmt: skip
def test_ways_to_state_one_model(tmp_path, edits):
    job = JobFile.read(write_job(tmp_path, *edits))
    given, seen = outputs(job), ~np.isnan(HEADS)
    assert list(given) == ["head", "peak"] and given["peak"] == 6
    assert given["head"][seen] == pytest.approx(1 + 0.5 * TIMES[seen])
    assert job.problem._fingerprint() == in_python()._fingerprint()


def test_single_values_and_forecasts_at_chosen_times(tmp_path):
    more = """\
[data."peak level"]
value = 6.1
noise = { sd = 1 }
[forecasts.late]
output = "out.csv"
column = "head"
match = "time"
at = [7.5, 8]
interpolate = true
[run]"""
    job = JobFile.read(write_job(tmp_path, ("[run]", more)))
    assert job.problem.data[-1] == 6.1
    assert outputs(job)["peak level"] == 6 and outputs(job)["late"].tolist() == [4.75, 5]


def test_counts_and_dated_series(tmp_path):
    def problem(noise):
        path = write_job(tmp_path, (NOISE, noise))
        (tmp_path / "heads.csv").write_text(
            "time,head\n28 Feb 2020,3\n1 Mar 2020,0\n,\nn/a,n/a\n2 Mar 2020,7\n"
        )
        return JobFile.read(path).problem

    counts = problem(f'{{ kind = "negative-binomial", dispersion = {HALF} }}')
    assert counts.names == ("a", "b", "dispersion[head]")
    series = problem('{ sd = 1, autocorrelation = 0.5, times = "time" }')
    days = np.array([0, 2, 3])
    exact = stats.multivariate_normal(cov=0.5 ** abs(days - days[:, None])).logpdf([3, 0, 7])
    assert series.likelihood.log_likelihood(np.zeros((1, 4))) == pytest.approx(exact)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_job_file_as_windows_saves_it(tmp_path, encoding):
    path = write_job(tmp_path, ("[forecasts.peak]", '[forecasts."crête"]'))
    path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    assert outputs(JobFile.read(path))["crête"] == 6


MISTAKES = [
    ("[parameters]", "[paramters]", "paramters: unknown key", "did you mean 'parameters'"),
    ("templates", "template", "model.template: unknown key", "did you mean 'templates'"),
    ("seed", "rng", "run.rng: unknown key", "did you mean 'seed'"),
    ("seed = 0", "seed = -1", "run.seed: expected a whole number of at least 0, not -1", ""),
    ("batch = 4", "batch = true", "run.batch: expected a whole number", "not true"),
    ("batch = 4", 'search = "thorogh"', "run.search: expected one of", "did you mean 'thorough'"),
    ("batch = 4", "start = { a = 1, bb = 2 }", "run.start.bb: unknown key", "did you mean 'b'"),
    ("batch = 4", 'sampler = "ensembel"', "run.sampler: expected one of", "did you mean 'ensemble'"),
    (A, '{ prior = "log-uniform" }', "parameters.a.prior: expected one of", "did you mean 'loguniform'"),
    (A, '{ prio = "normal" }', "parameters.a.prio: unknown key", "did you mean 'prior'"),
    (A, '{ prior = "uniform", min = 0, max = 1 }', "parameters.a.min: unknown key", "did you mean 'low'"),
    (A, '{ prior = "uniform", low = 1, high = 1 }', "parameters.a.high: expected a number above 1", ""),
    (A, '{ prior = "loguniform", low = 0, high = 1 }', "parameters.a.low: expected a number above 0", ""),
    (A, '{ prior = "normal", mean = 0 }', "parameters.a.sd: expected a number", "missing"),
    (A, '{ prior = "normal", mean = nan, sd = 1 }', "parameters.a.mean: expected a number", ""),
    (A, '{ prior = "normal", mean = "0", sd = 1 }', "parameters.a.mean: expected a number", "without quotes"),
    (A, "[0, 1]", "parameters.a: expected a table", "or a number"),
    ("end = 10", "end = 1,5", "this is not TOML", "line 9"),
    ('"heads.csv"', "“heads.csv”", "this is not TOML", "straight quotes"),
    ("end = 10", "end = 10.5", "model.templates: case.in has {{end:d}}", "whole numbers"),
    ("{{a}}", "{{a:6.4f}}", "model.templates: case.in has {{a:6.4f}}", "overflows"),
    ("{{a}}", "{{aa}}", "model.templates: in case.in", "did you mean 'a'"),
    ("{{a}}", "", "model.templates: the parameter 'a'", ""),
    ('["case.in"]', '["cas.in"]', "model.templates: expected a path", "did you mean 'case.in'"),
    ('["line.awk"]', '["."]', "model.files: expected files and folders beside the results", ""),
    (
        COMMAND,
        'command = "awk -f line.awk"',
        "model.command: expected a program",
        '["awk", "-f", "line.awk"]',
    ),
    (COMMAND, 'command = ["./line.awk"]', "model.command: ", "may be executed"),
    (COMMAND, f'{COMMAND}\nfunction = "model.py:line"', "model.function: it does not go with command", ""),
    ('"heads.csv"', '"head.csv"', "data.head.file: expected a path", "did you mean 'heads.csv'"),
    ('"heads.csv"', '"data\\new.csv"', "data.head.file: expected a path", "backslash"),
    ('column = "head"', 'column = "haed"', "data.head.column: in heads.csv", "did you mean 'head'"),
    ('match = "time"', 'match = "tme"', "data.head.match: in heads.csv", "did you mean 'time'"),
    ('match = "time"', "interpolate = true", "data.head.match: expected the column", "interpolate needs"),
    ('match = "time"', 'match = "well"\ninterpolate = true', "data.head.interpolate: ", "labels such as 'B'"),
    ('match = "time"', 'sheet = "May"', "data.head.file: ", "no sheet 'May'"),
    ('match = "time"', 'key = "head"', "data.head.key: it reads one number", ""),
    ('"out.csv"', '"../out.csv"', "data.head.output: expected a file inside", ""),
    ("2,2.06", ",2.06", "data.head.match: in heads.csv, line 3 has nothing", ""),
    ("6,3.98", "Total,3.98", "data.head.file: in heads.csv, line 7 has 'Total'", "delete that row"),
    ("2,2.06", "2,-9999", "data.head.column: in heads.csv, line 3", "missing = -9999"),
    ("2,2.06", '2,"2,060"\n7,"1,5"', "data.head.column: in heads.csv, line 4", "decimal mark"),
    (
        NOISE,
        '{ kind = "normal", sd = 1 }',
        "data.head.noise.kind: expected one of",
        "did you mean 'gaussian'",
    ),
    (NOISE, "{ sigma = 1 }", "data.head.noise.sigma: unknown key", "did you mean 'sd'"),
    (NOISE, '{ sd = "eror" }', "data.head.noise.sd: in heads.csv", "did you mean 'error'"),
    (NOISE, "{ sd = -1 }", "data.head.noise", "positive"),
    (NOISE, '{ kind = "poisson" }', "data.head.noise: ", "1.52"),
    (f"noise = {NOISE}", "", "data.head.noise: expected a table", "missing"),
    (COMMAND, 'commands = ["awk", "line.awk"]', "model.commands: expected a list of lists", ""),
    (COMMAND, 'command = [["awk"], ["awk"]]', "model.command: expected a list", "write commands"),
    ('["line.awk"]', '["*.akw"]', "model.files: ", "*.akw"),
    ("[data.head]", "[data.head]\nvalidation = true", "data: every data set has validation", ""),
    ("[data.head]", "[data.head]\nvalidaton = true", "data.head.validaton: ", "did you mean 'validation'"),
    ("[run]", "[scenarios.dry]\n[run]", "scenarios.dry: no forecast uses it", ""),
    ("[run]", 'scenario = "dyr"\n[scenarios.dry]\n[run]', "forecasts.peak.scenario: ", "did you mean 'dry'"),
    ("[run]", 'scenario = "dry"\n[scenarios.dry]\nfile = 1\n[run]', "scenarios.dry.file: unknown key", ""),
    ("[run]", "[candidates.new]\n[run]", "candidates.new.sd: expected a number above 0", "missing"),
    ("[data.head]", "[data]", "data.file: expected a table such as [data.head]", ""),
    ("[forecasts.peak]", "[forecasts.head]", "forecasts.head: expected a name that no data set has", ""),
    ('key = "peak level"', 'kye = "peak level"', "forecasts.peak.kye: unknown key", "did you mean 'key'"),
]
FUNCTION_MISTAKES = [
    ("model.py:line", "model.py:lin", "model.function: expected a function", "did you mean 'line'"),
    ("model.py:line", "model.line", "model.function: expected a file and a function", ""),
    ("import numpy", "import nompy", "model.function: line 1 of model.py raised ModuleNotFoundError", ""),
    ("(a, b, end)", "(a, c, end)", "model.function: the function takes (a, c, end)", ""),
]


@pytest.mark.parametrize("mistake", MISTAKES + FUNCTION_MISTAKES, ids=lambda mistake: mistake[2])
def test_a_mistake_gets_one_line_before_any_run(tmp_path, capsys, mistake):
    old, new, start, advice = mistake
    path = write_job(tmp_path, *(AS_FUNCTION if mistake in FUNCTION_MISTAKES else ()), (old, new))
    assert main(["run", str(path)]) == 1
    (message,) = capsys.readouterr().err.splitlines()
    assert message.startswith(f"ampc: {path}: {start}") and advice in message
    assert not (tmp_path / "job.results").exists()


def test_ambiguous_dates_are_refused_until_the_job_says_which(tmp_path):
    path = write_job(tmp_path)
    (tmp_path / "heads.csv").write_text("time,head\n03/04/2020,1\n")
    with pytest.raises(ValueError, match=r"match: in heads.csv, line 2 has '03/04/2020'.*set dates = "):
        JobFile.read(path)
    path.write_text(path.read_text().replace("match =", 'dates = "month-first"\nmatch ='))
    assert f"{JobFile.read(path).outputs['head'].labels.dates[0]:%d %m}" == "04 03"


def test_a_function_without_times_cannot_be_matched_to_shuffled_data(tmp_path):
    job = JobFile.read(write_job(tmp_path, *AS_FUNCTION, ("1,1.52", "9,1.52")))
    with pytest.raises(ValueError, match="no 'time' with which to match"):
        outputs(job)


def test_a_scenario_of_a_function_gives_only_its_own_forecasts(tmp_path, monkeypatch):
    wet = 'def wet(a, b, end):\n    return {"peak": float(open("rain.txt").read()), "other": 1}\n\ndef rising'
    scenario = 'scenario = "wet"\n[scenarios.wet]\nfunction = "model.py:wet"\n[run]'
    path = write_job(
        tmp_path / "job",
        *AS_FUNCTION,
        ("def rising", wet),
        ('"peak level": a', '"peak": a'),
        ("[run]", scenario),
    )
    (path.parent / "rain.txt").write_text("7")
    monkeypatch.chdir(tmp_path)
    problem, _ = ampc.read_job("job")
    assert list(problem.model(np.ones(2))) == ["head"] and problem.scenarios["wet"](np.ones(2)) == {"peak": 7}


def test_a_scenarios_table_of_templates_replaces_only_those_that_it_names(tmp_path):
    scenario = 'scenario = "steep"\n[scenarios.steep]\ntemplates = { "line.awk" = "steep.awk" }\n[run]'
    path = write_job(tmp_path, ("[run]", scenario))
    (tmp_path / "steep.awk").write_text('{ print "peak level =", $1 + 100 * $2 }')
    problem, _ = ampc.read_job(path)
    assert problem.scenarios["steep"](np.array([1, 0.5])) == {"peak": 51}


def test_new_rows_are_read_from_a_functions_stored_runs(tmp_path, capsys):
    days = '{"time": np.datetime64("2020-01-01") + np.arange(9), "head": a + b * np.arange(9)'
    path = write_job(tmp_path, *AS_FUNCTION, COUNTING, ('{"head": a + b * np.arange(1, 7)', days))
    for rows in ("2020-01-02,1\n", "2020-01-08,4\n2020-01-02,1\n"):
        (tmp_path / "heads.csv").write_text(f"time,head\n{rows}")
        assert main(["check", str(path), "--runs", "4"]) == 0
    draws = np.loadtxt(sorted(set(calls(tmp_path))))
    assert len(draws) == 4 and "from all 4 stored runs" in capsys.readouterr().out
    assert float(table(tmp_path / "job.results/check.csv")[0]["highest"]) == pytest.approx(
        max(draws @ [1, 7])
    )
