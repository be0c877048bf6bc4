"""Each noise beside its likelihood as a textbook writes it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, special, stats

import ampc
from ampc import GaussianNoise, LogNormalNoise, NegativeBinomialNoise
from ampc.noise.base import bind
from ampc.noise.gaussian import WeightedNoise

SIZE = 14
RNG = np.random.default_rng(0)
TIMES = RNG.permutation(np.cumsum(RNG.uniform(0.3, 1.7, SIZE)))
LAGS = abs(TIMES[:, None] - TIMES)
MEANS = 2 + TIMES / 4
DATA = RNG.multivariate_normal(MEANS, 0.04 * 0.5**LAGS)
BARS = RNG.uniform(0.05, 0.2, SIZE)
COUNTS = RNG.negative_binomial(4, 4 / (4 + MEANS)).astype(float)
HALF, UNIT, WIDE = stats.halfnorm(scale=0.3), stats.uniform(0, 0.95), stats.lognorm(1, scale=5)


def normal(residuals, covariances):
    pulls = np.linalg.solve(covariances, residuals[..., None])[..., 0]
    return -0.5 * ((residuals * pulls).sum(axis=-1) + np.linalg.slogdet(2 * np.pi * covariances)[1])


def correlated(residuals, sds, correlation):
    sds = sds * np.ones(SIZE)
    return normal(residuals, sds[..., None] * sds[..., None, :] * np.asarray(correlation)[..., None] ** LAGS)


def censored(outputs, sd, data, lower, upper):
    noise = stats.norm(outputs, sd)
    terms = np.where(data >= upper, noise.logsf(upper), noise.logpdf(data))
    return np.where(data <= lower, noise.logcdf(lower), terms).sum(axis=-1)


class Discrepancy(ampc.Noise):
    priors = {"size": HALF, "length": WIDE}  # noqa: RUF012

    def covariances(self, size, length):
        return size[..., None] ** 2 * np.exp(-((LAGS / length[..., None]) ** 2)) + 0.02 * np.eye(SIZE)

    def log_likelihood(self, outputs, data, size, length):
        assert size.shape == length.shape == (len(outputs), 1)
        return normal(outputs - data, self.covariances(size, length))

    def simulate(self, outputs, rng, size, length):
        roots = np.linalg.cholesky(self.covariances(size, length))
        return outputs + (roots @ rng.standard_normal((*outputs.shape, 1)))[..., 0]


# The noise, the data, the unknowns' priors, and the log likelihood given those.
CASES = {
    "known": (
        GaussianNoise(0.1, relative=0.03, errors=BARS, autocorrelation=0.5, times=TIMES),
        DATA,
        {},
        lambda y: correlated(y - DATA, np.sqrt(0.01 + (0.03 * y) ** 2 + BARS**2), [0.5]),
    ),
    "errors": (
        GaussianNoise(HALF, errors=BARS),
        DATA,
        {"sd": HALF},
        lambda y, sd: stats.norm.logpdf(DATA, y, np.hypot(sd, BARS)).sum(axis=-1),
    ),
    "relative": (
        GaussianNoise(HALF, relative=HALF),
        DATA,
        {"sd": HALF, "relative": HALF},
        lambda y, sd, share: stats.norm.logpdf(DATA, y, np.hypot(sd, share * y)).sum(axis=-1),
    ),
    "autocorrelation": (
        GaussianNoise(HALF, autocorrelation=UNIT, times=TIMES),
        DATA,
        {"sd": HALF, "autocorrelation": UNIT},
        lambda y, sd, correlation: correlated(y - DATA, sd, correlation),
    ),
    "logs": (
        LogNormalNoise(0.06, autocorrelation=UNIT, times=TIMES),
        DATA,
        {"autocorrelation": UNIT},
        lambda y, correlation: correlated(np.log(y / DATA), 0.06, correlation) - np.log(DATA).sum(),
    ),
    "limits": (
        GaussianNoise(HALF, lower=3, upper=np.full(SIZE, 4.8)),
        DATA,
        {"sd": HALF},
        lambda y, sd: censored(y, sd, DATA, 3, 4.8),
    ),
    "log limit": (
        LogNormalNoise(HALF, lower=3),
        np.where(DATA < 3, 0, DATA),
        {"sd": HALF},
        lambda y, sd: censored(np.log(y), sd, np.log(DATA), np.log(3), 99) - np.log(DATA[DATA > 3]).sum(),
    ),
    "counts": (
        NegativeBinomialNoise(WIDE),
        COUNTS,
        {"dispersion": WIDE},
        lambda y, k: stats.nbinom.logpmf(COUNTS, k, k / (k + y)).sum(axis=-1),
    ),
    "own": (
        Discrepancy(),
        DATA,
        Discrepancy.priors,
        lambda y, size, length: normal(y - DATA, Discrepancy().covariances(size, length)),
    ),
}


def lines(count, spread=1.0):
    offsets, slopes = spread * np.random.default_rng(1).standard_normal((2, count, 1))
    return MEANS + 0.1 * offsets + 0.01 * slopes * (TIMES - 7)


def distance(draws, values, weights):
    order = np.argsort(values)
    return abs(np.searchsorted(np.sort(draws), values[order]) / len(draws) - weights[order].cumsum()).max()


@pytest.mark.parametrize("case", CASES)
def test_the_unknowns_are_integrated_out_and_drawn(case):
    noise, data, priors, written = CASES[case]
    likelihood, outputs = bind(noise, data), lines(12)
    assert likelihood.level_names == tuple(priors)
    shares = stats.qmc.Sobol(max(len(priors), 1), seed=0).random(4096)
    values = [prior.ppf(shares[:, [column]]) for column, prior in enumerate(priors.values())]
    logs = np.array([np.broadcast_to(written(row, *values), 4096) for row in outputs[:4]])
    expected = special.logsumexp(logs, axis=1) - np.log(4096)
    assert_allclose(likelihood.log_likelihood(outputs[:4]), expected, atol=0.05)

    residuals = likelihood.residuals(outputs)
    reduced = likelihood.reduce(residuals, np.ones(12))
    others = likelihood.residuals(lines(40, 0.8))
    assert np.std(reduced.log_density(reduced.encode(others)) - likelihood.log_density(others)) < 0.05
    draws = reduced.draw_levels(reduced.encode(residuals[[0] * 2000]), np.random.default_rng(0))
    for drawn, column in zip(draws.T, values, strict=True):
        assert distance(drawn, column[:, 0], special.softmax(logs[0])) < 0.06


@pytest.mark.parametrize(
    ("case", "sampler"),
    [("autocorrelation", None), ("counts", None), ("errors", ampc.PriorChaosMCMC(order=1))],
)
@pytest.mark.filterwarnings("ignore:The best fit explains little")
def test_the_posterior_is_that_of_the_written_likelihood(case, sampler):
    noise, data, unknowns, written = CASES[case]
    prior = {"a": stats.uniform(1.7, 0.6), "b": stats.uniform(0.22, 0.07)}
    problem = ampc.Problem(lambda a, b: a + b * TIMES, prior, data, noise)
    result = ampc.sample(problem, rng=0, progress=False, sampler=sampler)
    priors = prior | unknowns
    shares = stats.qmc.Sobol(len(priors), seed=0).random(2**15)
    a, b, *rest = values = [each.ppf(shares[:, [column]]) for column, each in enumerate(priors.values())]
    weights = special.softmax(written(a + b * TIMES, *rest))
    assert result.converged and result.names == tuple(priors)
    for name, column in zip(priors, values, strict=True):
        assert distance(result[name].ravel(), column[:, 0], weights) < 0.05


def test_columns_are_independent_and_gaps_keep_their_length():
    data = np.c_[DATA, DATA[::-1]]
    data[[2, 3, 9], 0] = np.nan
    seen, lags = ~np.isnan(data).ravel(), abs(np.arange(SIZE)[:, None] - np.arange(SIZE))
    covariance = np.kron(0.04 * (-0.6) ** lags, np.eye(2))[np.ix_(seen, seen)]
    outputs = np.repeat(MEANS, 2)[None]
    expected = bind(GaussianNoise(covariance=covariance), data.ravel()[seen])
    for times in (None, np.datetime64("2020-02-27") + np.arange(SIZE)):
        likelihood = bind(GaussianNoise(0.2, autocorrelation=-0.6, times=times), data)
        assert_allclose(likelihood.log_likelihood(outputs), expected.log_likelihood(outputs[:, seen]))
    none = np.empty((1, 0))
    assert_allclose(likelihood.pointwise(outputs, none)[:, seen], expected.pointwise(outputs[:, seen], none))
    simulated = likelihood.simulate(outputs[[0] * 3000], none[[0] * 3000], np.random.default_rng(0))
    assert_allclose(np.cov(simulated[:, seen].T), covariance, atol=0.005)


@pytest.mark.parametrize(("case", "value"), [("limits", 0.2), ("log limit", 0.1), ("counts", 3.0)])
def test_pointwise_terms_add_up_and_simulated_data_are_possible(case, value):
    noise, data, _, written = CASES[case]
    likelihood, levels = bind(noise, data), np.full((4000, 1), value)
    assert_allclose(likelihood.pointwise(MEANS[None], levels[:1]).sum(), written(MEANS, value))
    simulated = likelihood.simulate(np.tile(MEANS, (4000, 1)), levels, np.random.default_rng(0))
    if case == "counts":
        assert_allclose(simulated.var(axis=0), MEANS + MEANS**2 / value, rtol=0.15)
    else:
        scores = (3 - MEANS) / value if case == "limits" else np.log(3 / MEANS) / value
        assert_allclose((simulated == 3).mean(axis=0), stats.norm.cdf(scores), atol=0.03)


@pytest.mark.parametrize(
    "noise",
    [
        GaussianNoise(HALF, relative=HALF),
        GaussianNoise(HALF, autocorrelation=UNIT),
        GaussianNoise(HALF, lower=2),
        ampc.StudentTNoise(4, HALF),
    ],
)
def test_long_rows_are_never_decoded_for_chains(noise, monkeypatch):
    rng, places = np.random.default_rng(0), np.linspace(0, 1, 3000)
    likelihood = bind(noise, 1 + 2 * places + 0.1 * (1 + places) * rng.standard_normal(3000))
    offsets, slopes = 0.002 * rng.standard_normal((2, 24, 1))
    residuals = likelihood.residuals(1 + offsets + (2 + slopes) * places)
    reduced = likelihood.reduce(residuals[:12], np.ones(12))
    expected = likelihood.log_density(residuals[12:])
    monkeypatch.setattr(type(reduced.projection), "decode", None)
    assert (
        np.std(reduced.log_density(reduced.encode(residuals[12:])) - expected) < 0.04 < np.std(expected) / 10
    )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (
            lambda: GaussianNoise(1, autocorrelation=0.5, lower=0),
            "autocorrelation with lower is not supported",
        ),
        (lambda: GaussianNoise(covariance=np.eye(SIZE), relative=0.1), "covariance with relative is not"),
        (lambda: GaussianNoise(autocorrelation=0.5), "was given autocorrelation: give one of sd"),
        (lambda: GaussianNoise(1, times=TIMES), "autocorrelation is not given"),
        (lambda: GaussianNoise(1, autocorrelation=1), "autocorrelation is 1: give one number between"),
        (lambda: GaussianNoise(1, autocorrelation=stats.norm()), "autocorrelation has a prior from -inf"),
        (lambda: GaussianNoise(1, autocorrelation=-0.5, times=TIMES), "negative only where times are whole"),
        (lambda: GaussianNoise(1, autocorrelation=0.5, times=np.ones(SIZE)), "times has 1 twice"),
        (lambda: GaussianNoise(1, autocorrelation=0.5, times=[1, 2]), r"times has shape \(2,\)"),
        (lambda: GaussianNoise(relative=-0.1), r"relative is -0\.1"),
        (lambda: GaussianNoise(errors=np.arange(SIZE)), r"errors\[0\] is 0"),
        (lambda: GaussianNoise(1, lower=2, upper=1), "must be under upper"),
        (lambda: GaussianNoise(HALF, groups=np.arange(SIZE), relative=HALF), "15 unknowns"),
        (lambda: NegativeBinomialNoise(0), "dispersion is 0"),
        (lambda: NegativeBinomialNoise(2), "NegativeBinomialNoise needs counts"),
    ],
)
def test_what_is_wrong_or_unsupported_is_refused_by_name(build, message):
    with pytest.raises(ValueError, match=message):
        bind(build(), DATA)


class Laplace(ampc.Noise):
    priors = {"scale": HALF}  # noqa: RUF012

    def log_likelihood(self, outputs, data, scale):
        return (-abs(outputs - data) / scale - np.log(2 * scale)).sum(axis=-1)

    def simulate(self, outputs, rng, scale):
        return rng.laplace(outputs, scale)


class Unnormalised(Laplace):
    def log_likelihood(self, outputs, data, scale):
        return (-abs(outputs - data) / scale).sum(axis=-1)


class FirstRow(Laplace):
    def log_likelihood(self, outputs, data, scale):
        return super().log_likelihood(outputs, data, scale[0])


def test_check_noise_covers_unknowns():
    for noise in (Laplace(), CASES["autocorrelation"][0]):
        ampc.testing.check_noise(noise, DATA)
    with pytest.raises(AssertionError, match="every term that has scale"):
        ampc.testing.check_noise(Unnormalised(), DATA)
    with pytest.raises(AssertionError, match="each row's own scale"):
        ampc.testing.check_noise(FirstRow(), DATA)


PLACES = np.linspace(0, 1, 3000)


@pytest.mark.parametrize(
    "noise",
    [
        GaussianNoise(HALF, relative=HALF),
        GaussianNoise(HALF, errors=PLACES),
        GaussianNoise(HALF, autocorrelation=stats.uniform(-1, 2)),
        GaussianNoise(HALF, autocorrelation=UNIT, times=3000 * (PLACES + PLACES**2)),
        GaussianNoise(HALF, lower=2, upper=5),
        NegativeBinomialNoise(WIDE),
        ampc.StudentTNoise(4, HALF),
    ],
)
def test_binning_a_long_row_keeps_its_likelihood(noise):
    likelihood = bind(noise, np.random.default_rng(0).poisson(1 + 3 * PLACES[::3]).repeat(3).astype(float))
    residuals = likelihood.residuals(1 + np.outer([3, 3.1], PLACES))
    values = likelihood.density.typical(residuals[0]) * np.array([[[0.9], [1.0], [1.1]]])
    expected = likelihood.log_densities(residuals, values)
    assert_allclose(likelihood.summary(residuals)(np.arange(2), values), expected, rtol=0, atol=0.02)


@pytest.mark.parametrize("correlation", [0.0, 0.9])
def test_a_long_series_has_the_likelihood_of_a_grid_over_its_unknowns(correlation):
    size = 9000
    data = signal.lfilter([0.1], [1, -correlation], np.random.default_rng(0).standard_normal(size))
    likelihood = bind(GaussianNoise(HALF, autocorrelation=stats.uniform(-1, 2)), data)
    rho = correlation + np.linspace(-0.06, 0.06, 301)[:, None]
    sd = data.std() * np.linspace(0.7, 1.5, 901)
    squares = data[0] ** 2 + ((data[1:] - rho * data[:-1]) ** 2).sum(axis=1, keepdims=True) / (1 - rho**2)
    logs = -0.5 * (squares / sd**2 + size * np.log(2 * np.pi * sd**2) + (size - 1) * np.log(1 - rho**2))
    cell = (rho[1, 0] - rho[0, 0]) * (sd[1] - sd[0])
    expected = special.logsumexp(logs + HALF.logpdf(sd)) + np.log(cell / 2)
    assert likelihood.log_likelihood(np.zeros((1, size)))[0] == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize("case", CASES)
def test_the_gradient_and_the_tangents_are_those_of_differences(case):
    noise, data, *_ = CASES[case]
    likelihood, output = bind(noise, data), lines(1)[0]
    ahead, behind = output + 1e-4 * np.eye(SIZE), output - 1e-4 * np.eye(SIZE)
    slopes = (likelihood.log_likelihood(ahead) - likelihood.log_likelihood(behind)) / 2e-4
    assert_allclose(likelihood.gradient(output), slopes, atol=0.03 * abs(slopes).max())
    tangents = (likelihood.residuals(ahead) - likelihood.residuals(behind)) / 2e-4
    assert_allclose(likelihood.tangents(output, np.eye(SIZE)), tangents, rtol=1e-4, atol=1e-8)
    residuals = likelihood.residuals(lines(3))
    exact = likelihood.density.gradients(residuals)
    assert_allclose(
        likelihood.density.near(residuals).gradients(residuals), exact, atol=0.15 * abs(exact).max()
    )


def test_each_labelled_series_is_correlated_apart():
    wells, order = np.repeat(["a", "b"], SIZE), np.random.default_rng(0).permutation(2 * SIZE)
    data, outputs = np.r_[DATA, DATA[::-1]][order], np.tile(MEANS, 2)[order][None]
    same, times = np.equal.outer(wells[order], wells[order]), np.tile(TIMES, 2)[order]
    for given, moments in ((times, times), (None, np.tril(same).sum(axis=1))):
        expected = bind(GaussianNoise(covariance=0.04 * same * 0.6 ** abs(moments[:, None] - moments)), data)
        labels = [(well, 10) for well in wells[order]]
        likelihood = bind(GaussianNoise(0.2, autocorrelation=0.6, times=given, series=labels), data)
        assert_allclose(likelihood.log_likelihood(outputs), expected.log_likelihood(outputs))
        assert_allclose(*(each.normal_scores(outputs, np.empty((1, 0))) for each in (likelihood, expected)))
        white = likelihood.whiten(residuals := likelihood.residuals(outputs), residuals[0])
        assert_allclose((white**2).sum(), (expected.residuals(outputs) ** 2).sum())


def test_any_number_of_independent_groups_may_have_limits_and_error_bars():
    noise = GaussianNoise(HALF, groups=np.arange(SIZE), errors=BARS, lower=3)
    sds = np.hypot(HALF.ppf((np.arange(2000)[:, None, None] + 0.5) / 2000), BARS[:, None])
    each = special.logsumexp(censored(MEANS[:, None], sds, DATA[:, None], 3, 99), axis=0) - np.log(2000)
    assert bind(noise, DATA).log_likelihood(MEANS[None])[0] == pytest.approx(each.sum(), abs=0.01)


def test_weights_scale_an_unknown_level():
    likelihood = bind(WeightedNoise(HALF, units=10 * BARS, lower=3), DATA)
    factors = HALF.ppf((np.arange(4000)[:, None] + 0.5) / 4000)
    expected = special.logsumexp(censored(MEANS, factors * 10 * BARS, DATA, 3, 99)) - np.log(4000)
    assert likelihood.log_likelihood(MEANS[None])[0] == pytest.approx(expected, abs=0.01)


def test_unknowns_drawn_near_one_long_row_are_those_of_each_row():
    rng, size = np.random.default_rng(0), 1500
    data = signal.lfilter([0.06], [1, -0.8], rng.standard_normal(size))
    likelihood = bind(GaussianNoise(HALF, autocorrelation=UNIT), data)
    waves = np.cos(np.outer(np.arange(6), np.linspace(0, np.pi, size)))
    fitted = np.linalg.lstsq(waves.T, data, rcond=None)[0]
    residuals = likelihood.residuals((fitted + 0.011 * rng.standard_normal((1000, 6))) @ waves)
    reduced = likelihood.reduce(residuals[:20], np.ones(20))
    near, each = reduced.draw_levels(reduced.encode(residuals), rng), likelihood.draw_levels(residuals, rng)
    assert (abs(near.mean(axis=0) - each.mean(axis=0)) < 0.15 * each.std(axis=0)).all()
