import numpy as np
import pytest
from scipy import stats

import ampc
from ampc.models import Darcy, FractionalHeat

pytestmark = pytest.mark.filterwarnings("ignore::ampc.CalibrationWarning")

HEAT, SD = FractionalHeat(), 0.05
DATA = HEAT([0.25, 0.75]) + SD * np.random.default_rng(0).standard_normal(18)
EDGES = np.linspace(0, 1, 81)
SHORT = {"subchain": 400, "rounds": 6}


def heat(model=HEAT, data=DATA, noise=None):
    return ampc.Problem(model, dict.fromkeys("xy", stats.uniform()), data, noise or ampc.GaussianNoise(sd=SD))


def run(sampler, problem=None, rng=0, **options):
    return ampc.sample(problem or heat(), sampler=sampler, rng=rng, progress=False, **options)


@pytest.fixture(scope="module")
def gap():
    """A result's largest gap from the marginal distribution functions, which come from a grid."""
    centres = (EDGES[1:] + EDGES[:-1]) / 2
    mass = np.array(
        [[np.exp(-0.5 * (((HEAT([x, y]) - DATA) / SD) ** 2).sum()) for y in centres] for x in centres]
    )
    truths = [mass.sum(axis=1).cumsum() / mass.sum(), mass.sum(axis=0).cumsum() / mass.sum()]
    return lambda result: max(
        abs((result[name].reshape(-1, 1) < EDGES[1:]).mean(axis=0) - truth).max()
        for name, truth in zip("xy", truths, strict=True)
    )


def test_algorithm_3_finds_the_heat_source_in_the_papers_offline_runs(gap):
    results = [run(ampc.AMPC(order=6), rng=seed) for seed in range(5)]
    assert [result.runs_by_phase["offline"] for result in results] == [56] * 5
    assert np.median([gap(result) for result in results]) < 0.08
    assert not any(result.converged and gap(result) > 0.1 for result in results)


def test_refinement_mends_an_expansion_that_alone_fails_its_check(gap):
    alone, refined = run(ampc.PriorChaosMCMC(order=3)), run(ampc.AMPC(order=3))
    assert alone.runs_by_phase["offline"] == 20
    assert not alone.converged
    assert gap(refined) < 0.15 < gap(alone)


def test_the_history_follows_the_pseudocode():
    result = run(
        ampc.AMPC(order=3, subchain=300, tune=False), proposal=ampc.RandomWalk(0.05), start=[0.5, 0.5]
    )
    chain, radius, spent = result.history.chain, 0.1, 20
    assert chain.shape == (3000, 2)
    assert abs(chain[0] - 0.5).max() < 0.15
    for subchain, round_ in zip(chain.reshape(10, 300, 2), result.history.rounds, strict=True):
        pair, ball = round_.points[:2], round_.points[2:]
        assert (subchain[-2] == pair[0]).all()
        assert (subchain[-1] == pair).all(axis=1).any()
        assert len(ball) == (12 if round_.error > 1e-3 else 0)
        assert any((abs(ball - y) <= radius).all() for y in pair)
        assert (round_.radius, round_.runs) == (radius, spent + len(round_.points))
        radius, spent = radius / 2 if 1e-3 < round_.error <= 0.1 else radius, round_.runs
    assert radius < 0.1
    assert result.runs_by_phase["online"] == spent - 20


@pytest.mark.parametrize("sampler", [ampc.AMPC(1, **SHORT), ampc.PriorChaosMCMC(1), ampc.DirectMCMC(1000)])
def test_a_linear_model_matches_its_closed_form(sampler):
    matrix, data = np.array([[1.0, 0.5], [0.0, 2.0], [1.0, -1.0]]), np.array([0.3, 1.0, -0.4])
    problem = ampc.Problem(lambda z: matrix @ z, [stats.norm()] * 2, data, ampc.GaussianNoise(sd=0.1))
    covariance = np.linalg.inv(np.eye(2) + 100 * matrix.T @ matrix)
    result = run(sampler, problem, draws=600, proposal=ampc.CrankNicolson())
    offsets = result.draws.reshape(-1, 2) - 100 * covariance @ matrix.T @ data
    scores = np.linalg.solve(np.linalg.cholesky(covariance), offsets.T)
    assert result.converged
    np.testing.assert_allclose(np.c_[scores.mean(axis=1), np.cov(scores)], np.eye(3)[1:], atol=0.12)


def test_an_unknown_noise_level_is_inferred_beside_missing_data():
    def model(z):
        return np.r_[np.nan, HEAT(z)[1:]]

    noise = ampc.GaussianNoise(variance=stats.invgamma(1e-3, scale=1e-3))
    result = run(ampc.AMPC(order=6, **SHORT), heat(model, np.r_[np.nan, DATA[1:]], noise))
    assert np.median(result["sd"]) == pytest.approx((DATA - HEAT([0.25, 0.75]))[1:].std(), rel=0.2)


def test_algorithm_3_does_not_claim_the_far_darcy_posterior():
    data = Darcy(cells=10)(np.exp([0, 4.5, -3.5, 4.5, -2, -1, 3, -1, 0.5]))
    problem = ampc.Problem(
        Darcy(cells=10), [stats.lognorm(1)] * 9, data, ampc.GaussianNoise(sd=0.01 * data.max())
    )
    assert not run(ampc.AMPC(order=2, subchain=400, rounds=2, tune=False), problem, draws=100).converged


def test_an_implausible_fit_is_a_fault():
    problem = ampc.Problem(lambda z: [z[0], z[0]], [stats.norm()], [-1, 1], ampc.GaussianNoise(sd=0.1))
    result = run(ampc.PriorChaosMCMC(1), problem)
    assert result.check.passed
    assert not result.converged
    assert "made no search for other modes" in result.message


def test_a_mode_that_an_earlier_run_saw_and_the_surrogate_lacks_is_a_fault():
    class OneBranch(ampc.Surrogate):
        def fit(self, points, outputs, weights=None):
            return self

        def predict(self, points):
            return points

    problem = ampc.Problem(abs, [stats.uniform(-1, 2)], [0.8], ampc.GaussianNoise(sd=0.1))
    result = run(ampc.PriorChaosMCMC(9), problem, surrogate=OneBranch())
    assert result.check.passed
    assert "miss part of the posterior" in result.message


@pytest.mark.parametrize("sampler", [ampc.AMPC(6, **SHORT), ampc.PriorChaosMCMC(9)])
def test_failures_that_cut_the_posterior_prevent_convergence(sampler):
    assert not run(sampler, heat(lambda z: HEAT(z) if z[0] < 0.27 else None)).converged


def test_direct_chains_keep_out_of_a_failing_region_even_from_a_start_there():
    problem = heat(lambda z: HEAT(z) if z[0] < 0.27 else None)
    result = run(ampc.DirectMCMC(400), problem, draws=100, start=[0.5, 0.5])
    assert 0.25 < result["x"].max() < 0.27
    assert result.predictive.source == "model"


@pytest.mark.parametrize("sampler", [ampc.AMPC(3, **SHORT), ampc.PriorChaosMCMC(3), ampc.DirectMCMC()])
@pytest.mark.parametrize("cap", [1, 20, 27, 45])
def test_max_runs_gives_the_best_answer_so_far(sampler, cap):
    result = run(sampler, max_runs=cap, draws=50)
    assert result.model_runs == cap
    assert not result.converged
    assert "max_runs" in result.message
    assert np.isfinite(result.draws).all()


def test_exact_chains_that_never_began_claim_no_divergence():
    result = run(ampc.PriorChaosMCMC(3), exact=True, max_runs=20, draws=50)
    assert not result.converged and np.isnan(result.kl_divergence)


def test_a_capped_job_goes_on_from_its_store(tmp_path):
    sampler, store = ampc.AMPC(3, **SHORT), tmp_path / "runs.db"
    whole, _ = run(sampler), run(sampler, max_runs=40, store=store)
    resumed = run(sampler, store=store)
    np.testing.assert_array_equal(resumed.draws, whole.draws)
    assert resumed.model_runs == whole.model_runs - 40 + 4  # four repeats show that the model is unchanged


def test_a_biased_low_fidelity_model_takes_the_offline_runs(gap):
    result = run(ampc.AMPC(order=8), low_fidelity=lambda z: HEAT(z) + 0.05 * z[0])
    assert (result.low_fidelity_runs, result.runs_by_phase.get("offline", 0)) == (90, 0)
    assert gap(result) < 0.06


def test_a_failing_low_fidelity_model_is_set_aside():
    result = run(ampc.PriorChaosMCMC(order=3), low_fidelity=lambda z: None)
    assert result.runs_by_phase["offline"] == 20
    assert "failed in most of its runs" in " ".join(result.notes)


def test_exact_mends_a_rough_surrogate(gap):
    result = run(ampc.AMPC(order=3, subchain=400, rounds=3), exact=True)
    assert result.converged
    assert gap(result) < 2 / np.sqrt(result.effective_size.min())


def test_a_users_own_parts_do_the_work(gap):
    used = set()

    class Model(ampc.ForwardModel):
        def solve(self, parameters):
            return HEAT(parameters)

    class Flat(ampc.Surrogate):
        def fit(self, points, outputs, weights=None):
            return self

        def predict(self, points):
            used.add("surrogate")
            return HEAT([0.25, 0.75]) + 0 * points[:, :1]

    class Box(ampc.Proposal):
        def propose(self, points, rng):
            used.add("proposal")
            return points + rng.uniform(-0.2, 0.2, points.shape), np.zeros(len(points))

    class Near(ampc.RefinementPolicy):
        def select(self, state, rng):
            return [-0.5, 0.5] + 0.1 * rng.standard_normal((30, 2))

    result = run(
        ampc.AMPC(2, subchain=400, rounds=2),
        heat(Model()),
        draws=500,
        surrogate=Flat(),
        proposal=Box(),
        refinement=Near(),
    )
    assert used == {"surrogate", "proposal"}
    assert len(result.history.rounds[0].points) > 30
    assert gap(result) < 0.15


@pytest.mark.parametrize(
    "parts",
    [
        {"refinement": ampc.Ellipsoid()},
        {"refinement": ampc.VarianceReduction()},
        {"surrogate": ampc.MultiFidelity(ampc.PolynomialChaos(6), ampc.Kriging())},
    ],
)
def test_shipped_parts_fit_algorithm_3(parts, gap):
    assert gap(run(ampc.AMPC(6, subchain=400, rounds=3), draws=1000, **parts)) < 0.08


@pytest.mark.parametrize(
    "parts",
    [
        {"surrogate": ampc.PolynomialChaos(3), "refinement": ampc.Ellipsoid()},
        {
            "surrogate": ampc.MultiFidelity(ampc.PolynomialChaos(1), ampc.Kriging()),
            "proposal": ampc.CrankNicolson(),
        },
        {"refinement": ampc.ShrinkingBall(), "proposal": ampc.DifferentialEvolution()},
    ],
)
def test_the_papers_parts_fit_the_default_sampler(parts, gap):
    result = run(None, **parts)
    assert result.converged
    assert gap(result) < 0.06


@pytest.mark.parametrize(
    ("sampler", "options", "message"),
    [
        (ampc.AMPC(order=12), {}, "11,058,116,888 terms"),
        (ampc.AMPC(order=1, correction_order=9), {}, "order=9"),
        (ampc.AMPC(order=1, subchain=10**12), {}, "subchain=1,000,000,000,000"),
        (ampc.AMPC(order=1, radius=0.3), {"refinement": ampc.Ellipsoid()}, "replaces the ball"),
        (ampc.PriorChaosMCMC(order=1), {"surrogate": ampc.PolynomialChaos(12)}, "terms"),
        (ampc.PriorChaosMCMC(order=1), {"refinement": ampc.Ellipsoid()}, "never refines"),
        (ampc.DirectMCMC(), {"surrogate": ampc.Kriging()}, "leave out surrogate"),
        (ampc.DirectMCMC(), {"low_fidelity": sum}, "leave out low_fidelity"),
    ],
)
def test_what_cannot_be_done_is_refused_before_any_run(sampler, options, message):
    calls = []
    problem = ampc.Problem(calls.append, [stats.norm()] * 30, [0.0], ampc.GaussianNoise(sd=1))
    with pytest.raises(ValueError, match=message):
        run(sampler, problem, **options)
    assert not calls


def test_a_threshold_too_coarse_for_small_outputs_is_named():
    tiny = heat(lambda z: 1e-6 * HEAT(z), 1e-6 * DATA, ampc.GaussianNoise(sd=1e-6 * SD))
    with pytest.warns(ampc.ConvergenceWarning, match=r"No round refined.*threshold=0\.001"):
        result = run(ampc.AMPC(order=3, rounds=2, subchain=100), tiny)
    assert result.runs_by_phase["online"] <= 4
