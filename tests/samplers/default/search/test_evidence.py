"""The search stops on evidence, and the verdict rests on it."""

import numpy as np
import pytest
from scipy import stats

import ampc
from ampc.priors.prior import Prior
from ampc.samplers.default.search import multistart
from ampc.samplers.default.search.evidence import Evidence
from ampc.samplers.default.search.symmetries.images import combined, images, past_folds

TIMES = np.geomspace(0.05, 10, 14)


@pytest.fixture(scope="module")
def two_rates(case):
    """The rates can trade places, and their priors prefer one order by about 2 to 1."""

    def model(p):
        return np.exp(-p[..., :1] * TIMES) + np.exp(-p[..., 1:] * TIMES)

    prior = {"fast": stats.lognorm(2, scale=1.6), "slow": stats.lognorm(2, scale=0.6)}
    return case(model, prior, model(np.array([4.0, 0.25])), 0.02)


def test_the_risk_is_that_of_missing_an_equal_basin():
    rng, arrivals, known = np.random.default_rng(0), 4, 2
    missed = (rng.integers(known + 1, size=(200_000, arrivals - 1)) < known).all(axis=1).mean()
    evidence = Evidence(descents=9, arrivals=arrivals, minima=0, modes=known, plausible=False, runs=90)
    assert evidence.risk == pytest.approx(missed, rel=0.02)


def test_an_arrival_from_the_far_side_counts_twice():
    counts = {"descents": 3, "minima": 0, "modes": 1, "plausible": True, "runs": 30}
    assert Evidence(arrivals=2, opposed=True, **counts).risk == Evidence(arrivals=3, **counts).risk


def test_descents_that_disagree_ask_for_more_arrivals():
    def needed(minima, depth=1):
        return next(
            k for k in range(1, 99) if Evidence(k + minima, k, minima, 1, True, 10 * k).suffices(depth)
        )

    assert needed(minima=0) < needed(minima=10)
    assert needed(minima=0, depth=3) > 2.5 * needed(minima=0)


@pytest.mark.parametrize(
    ("names", "values", "twin"),
    [
        ("R0 R1 C1 R2 C2", [1, 2, 3, 4, 5], [1, 4, 5, 2, 3]),
        ("a b c d e f", [1, 2, 3, 4, 5, 6], [4, 5, 6, 1, 2, 3]),
        ("a b c d", [1, 2, 3, 4], [2, 1, 4, 3]),
        ("k_fast level size_slow size_fast k_slow", [1, 2, 3, 4, 5], [5, 2, 4, 3, 1]),
    ],
)
def test_whole_terms_trade_places(names, values, twin):
    prior = Prior.of(dict.fromkeys(names.split(), stats.loguniform(0.1, 100)))
    points = images(prior, prior.to_standard(values), np.full(prior.size, 0.01), most=8)
    assert np.isclose(prior.to_user(points), twin).all(axis=1).any()


def test_an_image_that_the_prior_rules_out_is_not_run():
    prior = Prior.of({"x1": stats.uniform(0, 1), "x2": stats.uniform(2, 1)})
    assert len(images(prior, np.zeros(2), np.full(2, 10.0), most=8)) == 0


def test_a_square_has_passed_the_data_again_beyond_its_other_root_and_a_line_never():
    # The outputs are (x + 1)² and y, about zero, so the other root is x = -2.
    offsets = np.array([[-3.0, 0], [-1.5, 0], [2, 0], [0, -3]])
    changes = np.c_[(offsets[:, 0] + 1) ** 2 - 1, offsets[:, 1]]
    assert past_folds(offsets, changes, np.diag([2.0, 1])).tolist() == [True, False, False, False]


@pytest.mark.parametrize("stream", range(4))
def test_a_peak_at_the_priors_centre_does_not_hide_the_other_roots_of_a_cubic(case, sample, stream):
    def model(p):
        return np.stack([p[..., 0] ** 3 - 2 * p[..., 0], p[..., 1] + 0.3 * p[..., 0]], axis=-1)

    cubic = case(model, {"x": stats.norm(0, 1.2), "y": stats.norm()}, np.array([-0.1, 0.2]), 0.1)
    cubic.reference().confirm(sample(cubic.problem(), stream, draws=1000))


def test_two_signs_that_act_alike_are_changed_together():
    point = np.array([1.0, 2.0, 3.0])
    moved = point * (1 - 2 * np.eye(3))
    changes = np.array([[10 * a * b, 10 * c] for a, b, c in moved]) - [20, 30]
    np.testing.assert_array_equal(combined(point, moved, changes, most=3), [[-1, -2, 3]])


@pytest.mark.parametrize("batch", [1, 8])
def test_exchangeable_terms_are_weighed_and_reported(two_rates, sample, batch):
    result = sample(two_rates.problem(), batch=batch)

    # The modes are narrow and mirror each other, so their masses are as their prior densities.
    fast, slow = two_rates.prior.values()
    share, search = (
        1 / (1 + fast.pdf(0.25) * slow.pdf(4) / (fast.pdf(4) * slow.pdf(0.25))),
        result.history.search,
    )
    assert result.converged and np.mean(result["fast"] > result["slow"]) == pytest.approx(share, abs=0.04)
    assert search.settled and search.masses == pytest.approx([share, 1 - share], abs=0.05)
    assert {0, 1} <= set(search.modes) and f"{len(search.costs)} descents" in result.summary()


def test_a_plateau_at_the_edge_of_the_prior_keeps_its_mass(case, sample):
    def model(p):
        return -p[..., 1:] * np.expm1(-p[..., :1] * np.arange(1, 9))

    prior = {"rate": stats.loguniform(1e-4, 1e4), "level": stats.loguniform(0.1, 100)}
    rise = case(model, prior, model(np.array([2.2, 5])), 0.2)
    result = sample(rise.problem())

    grid = np.stack(np.meshgrid(np.geomspace(0.1, 1e4, 600), np.geomspace(4, 6.5, 200)), axis=-1)
    weights = np.exp(-0.5 * (((model(grid) - rise.data) / rise.sd) ** 2).sum(axis=-1))
    plateau = np.average(grid[..., 0] > 10, weights=weights)
    assert plateau > 0.12 and result.converged
    assert np.mean(result["rate"] > 10) == pytest.approx(plateau, abs=0.04)


def test_an_aliased_frequency_is_found(case, sample):
    def model(p):
        return np.cos(2 * np.pi * p * np.arange(12))

    wave = case(model, {"frequency": stats.loguniform(0.05, 1)}, model(np.array([0.3])), 0.3)
    wave.reference().confirm(sample(wave.problem()))


@pytest.mark.parametrize("exact", [False, True])
def test_a_search_without_its_evidence_is_not_converged(decay, sample, monkeypatch, exact):
    monkeypatch.setattr(multistart, "MOST_RUNS", 1)
    result = sample(decay.problem(), exact=exact)

    assert result.check is None or result.check.passed
    assert not result.converged and not result.history.search.settled
    assert "A mode may be missing" in result.message and "start=" in result.message


def test_a_quick_search_is_cheaper_and_says_who_vouched(decay, decay_job):
    quick, standard = decay_job(search="quick"), decay_job()
    decay.reference().confirm(quick)
    assert quick.model_runs < standard.model_runs
    assert "you vouched" in quick.message and "vouched" not in standard.message


def test_a_deeper_search_goes_on_from_the_store(decay, decay_job, sample, tmp_path):
    first = sample(decay.problem(), store=tmp_path / "runs.db")
    deeper = sample(decay.problem(), store=tmp_path / "runs.db", search="thorough")

    decay.reference().confirm(deeper)
    before, after = first.history.search.costs, deeper.history.search.costs
    assert after[: len(before)] == pytest.approx(before) and len(after) > 2 * len(before)
    assert deeper.model_runs < decay_job(search="thorough").model_runs


@pytest.mark.parametrize("search", ["deep", None, 2, ["quick"]])
def test_an_unknown_search_is_refused_before_any_run(decay, search):
    with pytest.raises(ValueError, match="search must be one of 'quick', 'standard', 'thorough'"):
        ampc.sample(decay.problem(lambda p: pytest.fail("the model ran")), search=search)
