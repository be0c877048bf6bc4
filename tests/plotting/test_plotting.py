import sys

import attrs
import matplotlib.pyplot as plt
import numpy as np
import pytest
from attrs import evolve
from scipy import stats

import ampc
from ampc import plotting
from ampc.diagnostics.check import Check
from ampc.diagnostics.history import History, Search

pytestmark = pytest.mark.usefixtures("no_screen")
PLOTS = [plotting.corner, plotting.fit, plotting.convergence, plotting.traces]


def drawn(axes, label):
    (line,) = [line for line in axes.lines if line.get_label() == label]
    return line.get_xydata()


def test_the_corner_shows_priors_runs_and_regions_of_the_right_mass(result):
    grid = plotting.corner(result)
    x, density = drawn(grid[0, 0], "prior").T
    assert density == pytest.approx(stats.norm.pdf(x), rel=0.01)
    assert drawn(grid[1, 0], "model runs") == pytest.approx(result.runs.parameters)
    for region, mass in zip(grid[1, 0].collections, (0.95, 0.5), strict=True):
        inside = region.get_paths()[0].contains_points(result.draws.reshape(-1, 2))
        assert inside.mean() == pytest.approx(mass, abs=0.03)


def test_a_parameter_that_spans_decades_gets_a_log_axis(concluded):
    prior = stats.lognorm(2, scale=1e-12)
    problem = ampc.Problem(lambda z: z, {"k": prior}, [0.0], ampc.GaussianNoise(1))
    ((axes,),) = plotting.corner(concluded(problem, prior.rvs((4, 500, 1), random_state=0)))
    x, density = drawn(axes, "prior").T
    assert axes.get_xscale() == "log"
    assert density == pytest.approx(prior.pdf(x) * x * np.log(10), rel=0.02)


def test_many_parameters_get_one_panel_each(concluded):
    problem = ampc.Problem(lambda z: z, [stats.norm()] * 13, np.zeros(13), ampc.GaussianNoise(1))
    result = concluded(problem, np.random.default_rng(0).normal(0, 0.7, (4, 1000, 13)))
    assert [axes.get_xlabel() for axes in plotting.corner(result)] == list(result.names)


def test_the_fit_shows_the_data_and_their_standardised_residuals(result, line):
    times = np.arange(10.0)[::-1]
    top, bottom = plotting.fit(result, times, labels=["_first", "$"])
    assert top.lines[1].get_ydata() == pytest.approx(line.data[::-1, 0])
    (a, b), covariance = line.posterior()
    sd = np.sqrt(line.sd**2 + np.polyval([covariance[1, 1], 2 * covariance[0, 1], covariance[0, 0]], line.x))
    expected = (line.data - a - b * line.x) / sd
    assert bottom.lines[0].get_ydata() == pytest.approx(expected[::-1, 0], abs=0.15)
    assert [text.get_text() for text in top.get_legend().get_texts()[:3]] == [
        "_first",
        "$",
        "95% of outputs (surrogate)",
    ]


def test_the_error_is_drawn_against_runs_in_its_own_units(result):
    _, axes = plt.subplots()
    assert plotting.convergence(result, axes=axes) is axes
    assert drawn(axes, "each round").tolist() == [[5, 0.4], [9, 0.01]] and "KL" in axes.get_ylabel()
    paper = attrs.evolve(result, history=History(result.history.rounds, chain=np.zeros((1, 2))))
    assert "output" in plotting.convergence(paper).get_ylabel()


def test_traces_show_each_chain(result):
    (axes,) = plotting.traces(result, "b")
    for line, chain in zip(axes.lines, result["b"], strict=True):
        assert line.get_ydata() == pytest.approx(chain[line.get_xdata()])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("plot", PLOTS)
def test_degenerate_draws_and_names_that_are_bad_mathtext_still_draw(concluded, line, plot):
    problem = line.problem((r"$\nonsense{$", "é/_%"))
    with pytest.warns(ampc.ConvergenceWarning):
        result = concluded(problem, np.zeros((1, 1, 2)), check=Check([], []), history=History())
    axes = np.ravel(plot(result))[0]
    axes.figure.canvas.draw()
    assert axes.get_title("left") == "not converged"


@pytest.mark.parametrize(
    ("plot", "options", "message"),
    [
        (plotting.corner, {"names": ["c"]}, r"\['a', 'b'\]"),
        (plotting.corner, {"axes": [1, 2, 3, 4]}, "4 matplotlib Axes"),
        (plotting.fit, {"x": [1, 2]}, "10 numbers"),
        (plotting.fit, {"labels": ["one"]}, "a list of 2"),
    ],
)
def test_bad_arguments(result, plot, options, message):
    with pytest.raises(ValueError, match=message):
        plot(result, **options)


def test_without_the_extras_the_error_gives_the_command(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        plotting.corner(result)
    with pytest.raises(ImportError, match="pip install arviz"):
        result.to_arviz()


def test_no_band_is_drawn_where_nothing_was_predicted(concluded, line_of):
    line = line_of((8,), missing=[3, 5])
    result = concluded(line.problem(), line.draws())
    top, _ = plotting.fit(result, np.arange(8))
    *_, band, bar = top.collections
    assert [set(path.vertices[:, 0]) for path in band.get_paths()] == [{0, 1, 2}, {6, 7}]
    low, high = np.quantile(result.predictive.outputs[..., 4], [0.025, 0.975])
    assert np.array(bar.get_segments()) == pytest.approx(np.array([[[4, low], [4, high]]]), abs=1e-3)


def test_the_bands_keep_a_column_of_the_legend_to_themselves(concluded, line_of):
    line = line_of((4, 3))
    top, _ = plotting.fit(concluded(line.problem(), line.draws()), labels=["p", "q", "r"])
    top.figure.draw_without_rendering()
    left = {text.get_text(): text.get_window_extent().x0 for text in top.get_legend().get_texts()}
    assert left["p"] == left["q"] < left["r"] < left["with noise"] == left["95% of outputs (surrogate)"]


def test_convergence_shows_the_bound_that_the_verdict_goes_by(result):
    axes = plotting.convergence(result)
    (bar,) = axes.collections
    assert bar.get_segments()[0].tolist() == [[13, result.kl_divergence], [13, result.check.kl_upper]]
    assert axes.get_xlim() == pytest.approx((0, 13.65))


def test_the_search_shows_each_descent_by_its_mode(result, no_screen):
    assert "no search" in ampc.plotting.search(result).texts[0].get_text()
    found = Search(
        depth="standard", settled=True, costs=(7, 3, 90, 3.5), modes=(1, 0, -1, 0), masses=(0.9, 0.1)
    )
    axes = ampc.plotting.search(evolve(result, history=History(search=found)))
    shown = {line.get_label(): line.get_xydata().tolist() for line in axes.lines[1:]}
    assert shown == {
        "mode 1: 90% of the mass": [[1, 0], [2, 0.5]],
        "mode 2: 10% of the mass": [[3, 4]],
        "poorer fits": [[4, 87]],
    }


def test_each_data_set_gets_its_own_panels(concluded, no_screen):
    data = {"head": [0.1, 0.2, 0.3], "flow": [[1.0, 2.0], [3.0, 4.0]]}
    model = lambda x: {key: x[0] + np.array(each) for key, each in data.items()}  # noqa: E731
    problem = ampc.Problem(model, [stats.norm()], data, ampc.GaussianNoise(1))
    result = concluded(problem, 0.4 * np.random.default_rng(0).standard_normal((4, 1000, 1)))
    assert [each.get_ylabel() for each in ampc.plotting.fit(result)[0]] == ["head", "flow"]
    top, _ = ampc.plotting.fit(result, [5, 6, 7], key="head")
    assert top.lines[-1].get_xydata().tolist() == [[5, 0.1], [6, 0.2], [7, 0.3]]
    with pytest.raises(ValueError, match="'level' is not the key"):
        ampc.plotting.fit(result, key="level")
