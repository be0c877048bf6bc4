"""Control files whose simulator copies its input, so that every output and posterior has a closed form."""

import contextlib
import csv
import os
import struct
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import ampc
from ampc.cli import main

pytestmark = pytest.mark.skipif(os.name == "nt", reason="the simulator is cp")

CLASSIC = """\
pcf
* control data
restart estimation
4 4 1 0 2
1 1 single point 1 0 0
* parameter groups
g relative 0.01 0.0 switch 2.0 parabolic
* parameter data
K log factor 10 0.1 1000 g 1 0 1
q none relative 2 -2 1.0D1 g -2 1 1  # a comment
k2 tied factor 5 1 6 g 1 0 1
c fixed factor 7 0 0 g 1 0 1
k2 k
* observation groups
head
flow
* observation data
hk 12 2 head
hq -4 4 flow
hk2 6 0 head
hc 7 0 flow
* model command line
cp model.in between
mv between model.out
* model input/output
model.tpl model.in
model.ins model.out
"""
KEYWORDS = """\
pcf version=2
* control data keyword
pestmode estimation
lambdas 1, 10
* parameter data external
pars.csv
* observation data external
obs.txt sep=w missing_values=-
* model command line
cp model.in model.out
* model input external
inputs.csv
* model output external
outputs.csv
"""
FILES = {
    "model.tpl": "ptf ~\n" + "".join(f"~{name:24}~\n" for name in ("k", "Q", "k2", "c")),
    "model.ins": "pif ~\nl1 !hk!\nl1 !HQ!\nl1 !hk2!\nl1 !hc!\n",
    "model.out": "1\n2\n3\n4\n",
    "pars.csv": "name,transform,value,lower_bound,upper_bound,scale,offset,partied,standard_deviation,mean\n"
    "k,log,10,0.1,1000,,,,,\nq,none,2,-2,10,-2,1,,,\nk2,tied,5,1,6,1,0,k,,\nc,fixed,7,,,,,,,\n",
    "obs.txt": "obsnme obsval weight obgnme standard_deviation less_than greater_than\n"
    "hk 12 2 head - - -\nhq -4 4 flow - - -\nhk2 6 0 head - - -\nhc 7 0 flow - - -\n",
    "inputs.csv": "pest_file,model_file\n.\\MODEL.TPL,model.in\n",
    "outputs.csv": "pest_file,model_file\nmodel.ins,model.out\n",
}
SCORES = np.linspace(-3, 3, 7)
# The priors of log10(k) and of q: the bounds are four sds apart.
LOG_K, Q = stats.truncnorm(-2, 2, 1, 1), stats.truncnorm(-4 / 3, 8 / 3, 2, 3)


def write(folder, text=CLASSIC, edits=(), files=()):
    contents = {"case.pst": text, **FILES, **dict(files)}
    for old, new in dict(edits).items():
        assert any(old in each for each in contents.values() if isinstance(each, str))
        contents = {
            name: each.replace(old, new) if isinstance(each, str) else each for name, each in contents.items()
        }
    for name, content in contents.items():
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / "case.pst"


@pytest.fixture
def problem(tmp_path):
    return lambda *given, **named: ampc.read_job(write(tmp_path, *given, **named))[0]


def quantiles(problem):
    k, q = problem.prior.to_user(np.c_[SCORES, SCORES]).T
    return np.log10(k), q


def log_likelihood(problem, *parameters):
    outputs = problem.model.solve(np.array(parameters, dtype=float))
    return problem.likelihood.log_likelihood(np.concatenate([outputs[key] for key in problem.noise])[None])[0]


@pytest.mark.parametrize(
    "text",
    [
        CLASSIC,
        KEYWORDS,
        CLASSIC.upper()
        .replace("CP MODEL.IN BETWEEN\nMV BETWEEN MODEL.OUT", "cp MODEL.IN model.out")
        .replace("\n", "\r\n"),
    ],
)
def test_both_versions_give_the_same_problem(problem, text):
    read = problem(text)
    assert read.names == ("k", "q")
    np.testing.assert_allclose(quantiles(read), [each.ppf(stats.norm.cdf(SCORES)) for each in (LOG_K, Q)])
    outputs = read.model.solve(np.array([30.0, 4.0]))
    assert np.concatenate(list(outputs.values())).tolist() == [30, 4 * -2 + 1, 15, 7]
    assert log_likelihood(read, 30, 4) == pytest.approx(
        stats.norm.logpdf([30, -7], [12, -4], [0.5, 0.25]).sum()
    )


def test_settings_and_columns_that_shape_the_prior(problem):
    narrow = problem(CLASSIC + "++par_sigma_range(8) ++enforce_tied_bounds(true)")
    cut = stats.truncnorm(2 * np.log10(0.2), 2 * np.log10(1.2), 1, 0.5)
    np.testing.assert_allclose(quantiles(narrow)[0], cut.ppf(stats.norm.cdf(SCORES)))
    given = problem(KEYWORDS, {"-2,1,,,": "-2,1,,0.5,4"})
    np.testing.assert_allclose(quantiles(given)[1], 4 + 0.5 * SCORES)


def test_tie_by_group_spares_a_parent(problem):
    read = problem(CLASSIC + "++tie_by_group(True)", {"c fixed factor 7 0 0": "c none factor 7 0 9"})
    assert read.names == ("k", "q")
    assert read.model.solve(np.array([10.0, 4.0]))["unweighted"].tolist() == [5, 14]


COVARIANCE = np.array([[0.01, 0.012], [0.012, 0.04]])
MATRIX = "2 2 1\n0.04 0.012\n1.2D-2\n0.01\n* row and column names\nQ\nK\n"


def binary(old):
    entries = [(row, column, COVARIANCE[row, column]) for row in (0, 1) for column in (0, 1)]
    body = [
        struct.pack("<id", 2 * j + i + 1, x) if old else struct.pack("<iid", i, j, x) for i, j, x in entries
    ]
    names = [name.ljust(width) for width in ((12, 20) if old else (200, 200)) for name in (b"K", b"Q")]
    return struct.pack("<3i", *((-2, -2) if old else (2, 2)), 4) + b"".join(body + names)


@pytest.mark.parametrize(
    "files",
    [
        {"p.cov": MATRIX},
        {"p.jcb": binary(old=True)},
        {"p.jcb": binary(old=False)},
        {
            "p.unc": "START COVARIANCE_MATRIX\nfile bare.mat\nvariance_multiplier 0.01\nfirst_parameter k\n"
            "last_parameter q\nEND COVARIANCE_MATRIX\nSTART STANDARD_DEVIATION\nc 1\nEND STANDARD_DEVIATION",
            "bare.mat": "1 1.2\n1.2 4",
        },
    ],
)
def test_parcov_is_the_covariance_in_the_transformed_space(problem, files):
    prior = problem(CLASSIC + f"++parcov({next(iter(files))})", files=files).prior
    k, q = prior.to_user(np.eye(2)).T
    root = np.array([np.log10(k) - 1, q - 2])
    np.testing.assert_allclose(root @ root.T, COVARIANCE)
    np.testing.assert_allclose(prior.to_standard(np.c_[k, q]), np.eye(2), atol=1e-9)


def test_prior_information_multiplies_the_posterior(problem):
    equations = "* prior information\np1 2.0 * log(k) = 3 0.5 regul\n"
    equations += "p2 1.0 * log(K) - 0.5 * q\n& + 1*c = 6.5 10 regul\n"
    read = problem(CLASSIC + equations, {"4 4 1 0": "4 4 1 2"})
    sd = 0.5**0.5  # The first equation has the same precision as the bounds' prior.
    both = stats.truncnorm(-2.25 / sd, 1.75 / sd, 1.25, sd)
    np.testing.assert_allclose(quantiles(read)[0], both.ppf(stats.norm.cdf(SCORES)))
    expected = stats.norm.logpdf([100, -7, 2 - 2 + 7], [12, -4, 6.5], [0.5, 0.25, 0.1]).sum()
    assert log_likelihood(read, 100, 4) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "edits", "term"),
    [
        (CLASSIC, {"2 head": "2 less_head"}, stats.norm.logcdf(-2)),
        (CLASSIC, {"2 head": "2 G_head"}, stats.norm.logcdf(2)),
        (KEYWORDS, {"2 head - - -": "2 head - 14 12.5"}, stats.norm.logcdf([2, 1]).sum()),
        (KEYWORDS, {"2 head - - -": "2 head 3 - -"}, stats.norm.logpdf(13, 12, 3)),
        (CLASSIC + "++obscov(r.cov)", {}, stats.norm.logpdf(13, 12, 2)),
    ],
)
def test_inequalities_and_other_sources_of_noise(problem, text, edits, term):
    read = problem(text, edits, {"r.cov": "2 2 -1\n4\n0.0625\n* row and column names\nhk\nhq"})
    assert log_likelihood(read, 13, 2.5) == pytest.approx(term + stats.norm.logpdf(0, 0, 0.25))


def test_a_groups_covariance_stands_in_for_its_weights(problem):
    read = problem(CLASSIC, {"head\nflow": "head r.mat\nflow", "6 0 head": "6 1 head"}, {"r.mat": "4 1\n1 2"})
    expected = stats.multivariate_normal.logpdf([14, 7], [12, 6], [[4, 1], [1, 2]]) + stats.norm.logpdf(
        0, 0, 0.25
    )
    assert log_likelihood(read, 14, 2.5) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "edits", "message"),
    [
        (CLASSIC, {"pcf": "[model]"}, "case.pst, line 1: a PEST control file starts"),
        (CLASSIC, {"10 0.1": "10 O.1"}, "case.pst, line 9: expected a number for PARLBND"),
        (CLASSIC, {"10 0.1": "10 0"}, "line 9: k is log-transformed"),
        (CLASSIC, {"10 0.1": "10 20"}, "line 9: k has the initial value 10, outside its bounds"),
        (CLASSIC, {"k2 k\n": ""}, "line 11: k2 is tied, but its parent is not given"),
        (CLASSIC, {"k2 k\n": "k2 k2\n"}, "line 13: k2 is tied in a circle"),
        (CLASSIC, {"hq -4 4": "hq -4 -4"}, "line 19: hq has the weight -4"),
        (CLASSIC, {"hq -4": "HK -4"}, "line 19: hk is on line 18"),
        (CLASSIC, {"~Q ": "~qq"}, "model.tpl, line 3: .* names no parameter"),
        (CLASSIC, {"~Q ": "~k "}, "case.pst, line 10: no template has a field for q"),
        (CLASSIC, {f"~{'k':24}~": "~k~"}, "model.tpl, line 2: the field ~k~ is too narrow"),
        (CLASSIC, {"!HQ!": "!hqq!"}, "model.ins, line 3: hqq is no observation"),
        (CLASSIC, {"!HQ!": "!dum!"}, "case.pst, line 19: no instruction reads hq"),
        (
            CLASSIC,
            {"model.ins model": "mode.ins model"},
            "line 27: there is no file 'mode.ins'; did you mean",
        ),
        (CLASSIC, {"tpl model.in": "tpl ..\\model.in"}, "line 26: .* is outside the control file's folder"),
        (CLASSIC, {"2 head": "0 head", "4 flow": "0 flow"}, "line 17: no observation has a weight"),
        (CLASSIC, {"estimation": "pareto"}, "line 3: ampc does not follow the mode pareto"),
        (CLASSIC + "* svd assist\nbase.pst", {}, "line 28: ampc does not follow the section . svd assist"),
        (CLASSIC + "++ies_phi_factor_file(f.csv)", {}, "line 28: ampc does not follow ies_phi_factor_file"),
        (CLASSIC + "++forecasts(hk3)", {}, "line 28: the forecast hk3 is no observation"),
        (CLASSIC + "++parcov(p.cov)", {"0.04 0.012": "0.001 0.012"}, "p.cov: .* positive definite"),
        (CLASSIC + "* prior information\np 1.0 * k = 1 1 g", {}, "line 29: k is log-transformed"),
        (KEYWORDS, {"hq -4 4 flow -": "hq -4 4 flow"}, "obs.txt, line 3: it has 6 cells"),
        (
            KEYWORDS,
            {"less_than": "link_to", "flow - - -\nhk2": "flow - hk -\nhk2"},
            "obs.txt, line 3: .* column link_to",
        ),
    ],
)
def test_a_fault_is_reported_with_its_file_and_line(problem, text, edits, message):
    with pytest.raises(ValueError, match=message):
        problem(text, edits, {"p.cov": MATRIX})


@pytest.mark.parametrize(
    ("text", "edits", "message"),
    [
        (CLASSIC, {"cp model.in": "no-such-solver"}, "line 23: the program no-such-solver is neither"),
        (CLASSIC, {"2 head": "1 head"}, "line 18: the weights of head are all 1"),
        (CLASSIC, {"2 head": "1e-4 head"}, "far larger than the data"),
        (CLASSIC, {"2 head": "1e9 head"}, "more digits than a measurement has"),
        (CLASSIC, {"0.1 1000": "1e-10 1e10"}, "line 9: the bounds of k are so far apart"),
        (CLASSIC, {"4 4 1 0": "4 5 1 0"}, "line 4: NOBS is 5, but the file has 4"),
        (CLASSIC, {"estimation": "regularisation"}, "keep the weights that are written"),
        (CLASSIC + "++ies_par_en(prior.jcb)", {}, "line 28: ies_par_en is not followed"),
        (CLASSIC + "++par_sigma_rang(6)", {}, "Did you mean par_sigma_range"),
    ],
)
def test_what_may_mislead_gets_a_warning(problem, text, edits, message):
    with pytest.warns(ampc.CalibrationWarning, match=message):
        problem(text, edits)


def test_a_program_is_found_beside_the_control_file_or_above_it(tmp_path):
    folder = tmp_path / "my case"
    folder.mkdir()
    for path, body in (
        (folder / "first", "cp model.in between"),
        (tmp_path / "second", "mv between model.out"),
    ):
        path.write_text(f"#!/bin/sh\n{body}\n")
        path.chmod(0o755)
    path = write(
        folder, CLASSIC, {"cp model.in between": "FIRST", "mv between model.out": "..\\second > log"}
    )
    assert ampc.read_job(path)[0].model.solve(np.array([20.0, 2.0]))["head"] == 20


def test_an_old_output_is_never_read(problem):
    with pytest.raises(RuntimeError, match=r"wrote no model\.out"):
        problem(CLASSIC, {"mv between model.out": "true"}).model.solve(np.array([10.0, 2.0]))


def test_an_unreadable_output_fails_the_run_with_both_lines(problem):
    model = problem(CLASSIC, {"l1 !HQ!": "l1 ~flow~ !HQ!"}).model
    with pytest.raises(
        RuntimeError, match=r"model\.out.*model\.ins, line 3: ~flow~ fails at line 2 of the output"
    ):
        model.solve(np.array([10.0, 2.0]))


def test_check_says_how_it_read_the_priors_and_the_noise(tmp_path, capsys):
    assert main(["check", str(write(tmp_path)), "--infer-noise"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["k", "log", "1", "10", "1", "0.1", "1000"] in rows
    assert ["flow", "1", "0.25", "-4", "times", "an", "inferred", "factor"] in rows


def columns(path):
    with path.open() as file:
        return {name: np.array(cells, dtype=float) for name, *cells in zip(*csv.reader(file), strict=True)}


@pytest.mark.slow
def test_run_gives_the_posterior_in_pests_files_and_leaves_the_folder_alone(tmp_path):
    path = write(tmp_path, CLASSIC + "++forecasts(hk2)")
    before = {each: each.read_bytes() for each in tmp_path.iterdir()}
    assert main(["run", str(path), "--seed", "1", "--search", "quick"]) == 0
    results = tmp_path / "case.results"
    assert {each: each.read_bytes() for each in tmp_path.iterdir() if each != results} == before

    parameters, outputs = columns(results / "case.par.csv"), columns(results / "case.obs.csv")
    assert list(parameters) == ["real_name", "k", "q", "k2", "c"]
    # The datum says that q is 2.5, with the sd 0.125, and the prior adds next to nothing.
    assert stats.kstest(parameters["q"], stats.norm(2.5, 0.125).cdf).statistic < 0.05
    np.testing.assert_allclose(outputs["hq"], 1 - 2 * parameters["q"], atol=0.05)
    np.testing.assert_allclose(outputs["hk2"], parameters["k2"], atol=0.05)

    best = {
        name: float(value)
        for name, value, _, _ in map(str.split, (results / "case.par").read_text().splitlines()[1:])
    }
    rows = [line.split() for line in (results / "case.rei").read_text().splitlines()[3:]]
    assert [row[:2] for row in rows] == [["hk", "head"], ["hq", "flow"], ["hk2", "head"], ["hc", "flow"]]
    modelled = [best["k"], 1 - 2 * best["q"], best["k"] / 2, 7]
    expected = np.c_[[12, -4, 6, 7], modelled, np.subtract([12, -4, 6, 7], modelled), [2, 4, 0, 0]]
    np.testing.assert_allclose(np.array([row[2:] for row in rows], dtype=float), expected, atol=1e-9)


@pytest.mark.slow
def test_the_smoother_infers_a_noise_factor_and_gives_every_observation(tmp_path):
    options = ["--sampler", "ensemble", "--members", "12", "--rounds", "1", "--infer-noise"]
    assert main(["run", str(write(tmp_path)), "--seed", "1", *options]) == 3
    results = tmp_path / "case.results"
    parameters, outputs = columns(results / "case.par.csv"), columns(results / "case.obs.csv")
    assert {"sd[head]", "sd[flow]"} < set(ampc.load(results / "result.nc").names)
    assert list(outputs) == ["real_name", "hk", "hq", "hk2", "hc"]
    np.testing.assert_allclose(outputs["hk2"], parameters["k"] / 2)


@given(
    st.sampled_from([CLASSIC, KEYWORDS]),
    st.integers(0, 500),
    st.integers(0, 12),
    st.text("*+#&=(), \n-01e.k", max_size=4),
)
def test_a_damaged_file_is_read_or_refused_by_name(tmp_path_factory, text, start, length, insert):
    folder = tmp_path_factory.getbasetemp() / "damaged"
    folder.mkdir(exist_ok=True)
    path, start = folder / "case.pst", start % len(text)
    with warnings.catch_warnings(), contextlib.chdir(folder):
        warnings.simplefilter("ignore", ampc.CalibrationWarning)
        try:
            read = ampc.read_job(write(folder, text[:start] + insert + text[start + length :]))[0]
        except ValueError as error:
            assert str(error).startswith(str(path.parent))
        else:
            assert np.isfinite(read.prior.to_user(np.zeros(read.prior.size))).all()
