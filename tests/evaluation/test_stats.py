"""Intervals: against SciPy's, their continuity, and how often they hold the truth."""

import numpy as np
import pytest
from scipy import stats

from hmbt_gym.utils.stats import mean_interval, share_difference_interval, share_interval


def coverage(interval, samples, truth):
    return np.mean([low <= truth <= high for _, low, high in map(interval, samples)])


def test_students_interval():
    values = np.random.default_rng(0).normal(size=30)
    assert mean_interval(values)[1:] == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())


@pytest.mark.parametrize("users", [1, 8])
def test_equal_values_keep_the_width_of_an_exact_binomial_interval(users):
    unseen = stats.binomtest(0, 20 * users).proportion_ci().high
    assert share_interval(np.ones(20), users) == pytest.approx((1, 1 - unseen, 1))
    assert share_difference_interval(np.zeros(20), users) == pytest.approx((0, -unseen, unseen))
    assert share_difference_interval(np.ones(20), users) == pytest.approx((1, 1 - 2 * unseen, 1))


@pytest.mark.parametrize("interval", [share_interval, share_difference_interval])
@pytest.mark.parametrize("usual", [0.0, 0.5, 1.0])
def test_a_small_change_in_one_episode_moves_the_ends_little(interval, usual):
    values = np.full(32, usual)
    before = interval(values)
    for change in (1e-9, 1e-4, 1 / 40):
        values[0] = abs(usual - change)
        assert interval(values) == pytest.approx(before, abs=change)


def test_aps_that_fail_together_are_covered():
    rng = np.random.default_rng(0)
    assert 0.93 < coverage(share_interval, rng.binomial(5, rng.beta(2.7, 0.3, (1000, 100))) / 5, 0.9) < 0.98


@pytest.mark.parametrize("chance", [0.005, 0.01, 0.03, 0.07, 0.2])
def test_rare_losses_among_near_misses_are_covered(chance):
    """Off the grid most gain ratios are nearly 1, and a sample without a lost user has hardly any spread."""
    rng = np.random.default_rng(0)
    first, second = rng.uniform(0.98, 1, (2, 600, 100))
    second *= rng.random(second.shape) > chance
    assert coverage(share_interval, second, 0.99 * (1 - chance)) > 0.88
    assert coverage(share_difference_interval, first - second, 0.99 * chance) > 0.88
