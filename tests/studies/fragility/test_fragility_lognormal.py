"""The censored fit and its intervals, against SciPy, closed forms and simulation."""

import numpy as np
import pytest
from scipy import optimize, stats

from cftjax.studies.fragility.lognormal import LognormalFit, NoEstimateError

MEDIAN, INF = np.zeros(1), np.inf


def observed(capacities, levels, interpolated):
    """The bounds that an incremental analysis gives."""
    edges = np.array([0, *levels, INF])
    place = np.searchsorted(edges, capacities)
    low, high = edges[place - 1], edges[place]
    is_exact = interpolated & (low > 0) & (high < INF)
    return np.where(is_exact, capacities, low), np.where(is_exact, capacities, high)


@pytest.fixture(scope="module")
def mixed():
    """Capacities of all four kinds."""
    capacities = 9000 * np.random.default_rng(1).lognormal(0, 0.5, 30)
    low, high = observed(capacities, [6000, 8000, 10_000, 12_000], np.arange(30) % 2 == 0)
    assert all(x.any() for x in (low == 0, high == INF, low == high, high - low == 2000))
    return low, high


def test_the_fit_is_scipys(mixed):
    with np.errstate(divide="ignore"):
        data = stats.CensoredData.interval_censored(*np.log(mixed))
    mean, sd = stats.norm.fit(data)
    fit = LognormalFit.of(*mixed, 0.95)
    assert fit.intensity(MEDIAN).value == pytest.approx(np.exp(mean), rel=2e-4)
    assert fit.dispersion().value == pytest.approx(sd, rel=5e-4)


def test_the_band_is_where_the_profile_likelihood_has_fallen_far_enough(mixed):
    (low, high), fit = mixed, LognormalFit.of(*mixed, 0.9)

    def deviance(dispersion, probability):
        scale = 7000 * np.exp(-dispersion * stats.norm.ppf(probability))
        law = stats.lognorm(dispersion, scale=scale)
        return -2 * np.log(np.where(low == high, law.pdf(low), law.cdf(high) - law.cdf(low))).sum()

    best, *ends = (
        optimize.minimize_scalar(deviance, bounds=(0.2, 2), args=(p,)).fun
        for p in np.ravel(fit.probability(np.array([7000.0])))
    )
    n = ((low > 0) & (high < INF)).sum()
    fall = n * np.log(1 + stats.t.ppf(0.95, n - 1) ** 2 / (n - 1))
    np.testing.assert_allclose(np.array(ends) - best, fall, rtol=1e-3)


@pytest.mark.parametrize(("count", "level"), [(2, 0.95), (3, 0.99), (7, 0.95), (200, 0.8)])
def test_a_whole_sample_has_the_textbook_intervals(count, level):
    logs = np.random.default_rng(count).normal(9, 0.4, count)
    fit = LognormalFit.of(np.exp(logs), np.exp(logs), level)
    student = stats.t.interval(level, count - 1, 0, stats.sem(logs))
    found = np.log(np.ravel(fit.intensity(MEDIAN))) - logs.mean()
    np.testing.assert_allclose(found, [0, *student], rtol=2e-3, atol=1e-9)
    squares = count * logs.var() / np.array([count, *stats.chi2.interval(level, count - 1)[::-1]])
    np.testing.assert_allclose(fit.dispersion(), np.sqrt(squares), rtol=1e-4)


@pytest.mark.parametrize(
    ("low", "high", "reason"),
    [
        ([3, 3], [INF, INF], "no record reaches the limit"),
        ([0, 0], [1, 1], "add lower levels"),
        ([0, 0], [INF, INF], "no record has a level with a result"),
        ([2, 0], [2, INF], "one record"),
        ([2, 3, 0], [2, INF, 1], "fewer than 2 records"),
        ([2, 2], [2, 2], "the same capacity"),
        ([1, 2, 2], [2, 3, INF], "the same capacity"),
        ([0, 1, 2], [0, 1, 2], "at an intensity of 0"),
    ],
)
def test_what_cannot_be_estimated(low, high, reason):
    with pytest.raises(NoEstimateError, match=reason):
        LognormalFit.of(np.array(low, float), np.array(high, float), 0.95)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "top", "interpolated"),
    [(7, 4, True), (7, 1, True), (20, 1, True), (20, 0.75, True), (20, 1.5, False), (10, 4, False)],
)
def test_the_intervals_hold_the_truth_as_often_as_they_claim(count, top, interpolated):
    """With -s, it prints the shares that docs/theory/design.md sums up."""
    random, hits = np.random.default_rng(0), []
    tenth = np.exp(0.4 * stats.norm.ppf([0.1]))
    for _ in range(1000):
        bounds = observed(random.lognormal(0, 0.4, count), top * np.arange(1, 9) / 8, interpolated)
        try:
            fit = LognormalFit.of(*bounds, 0.95)
        except NoEstimateError:
            continue
        spans = {1: fit.intensity(MEDIAN), 0.4: fit.dispersion(), 0.1: fit.probability(tenth)}
        hits.append([np.all(span.low <= true <= span.high) for true, span in spans.items()])
    shares = np.mean(hits, axis=0)
    print(count, top, interpolated, len(hits), (100 * shares).round(1))
    assert ((0.925 < shares) & (shares < 0.995)).all()
