"""The tables' belief against nearest neighbours, which are worked out here in the plainest way."""

import numpy as np
import pytest

from hmbt_baselines import Decoded, NeighboursDecoder, make_policy
from hmbt_gym import InputError, MeasuredScenario, evaluate, paired_difference


def on_a_floor(rng):
    """A lobe that rises only 3 dB above a steady floor."""
    lobe = np.exp(-(((np.arange(24) - rng.uniform(0, 23, (450, 1))) / 1.5) ** 2))
    lobe += 0.1 * lobe ** (1 / 30)
    return 10 * np.log10(rng.lognormal(0, 0.001, lobe.shape) + lobe * rng.lognormal(0, 0.1, lobe.shape)) - 60


def wide_levels(rng):
    """Exact powers of a route, most of them far under the best beam's, at levels 60 dB apart."""
    way = rng.random((450, 1))
    fields = np.fft.fft(np.exp(1j * (1.5 + 2 * way) * np.arange(48)) * np.hamming(48))
    return 20 * np.log10(abs(fields)) - 110 + 30 * np.sin(7 * way) + rng.normal(0, 0.05, fields.shape)


def spots(rng):
    """Twenty places, with noise of 3 dB."""
    return rng.normal(-75, 6, (20, 24))[rng.integers(20, size=450)] + rng.normal(0, 3, (450, 24))


class Sends:
    def __init__(self, *probes):
        self.probes = probes

    def pick(self, view):
        return self.probes[view.slot]


def neighbours(past, new, probes, k):
    """For each new capture, each beam's mean relative power among its neighbours."""
    order = ((new[:, None, probes] - past[:, probes]) ** 2).sum(2).argsort(1)[:, :k]
    return relative(past)[order].mean(1)


def relative(dbm):
    return 10 ** ((dbm - dbm.max(1, keepdims=True)) / 10)


@pytest.mark.parametrize("kind", [on_a_floor, wide_levels, spots])
def test_the_belief_keeps_up_with_neighbours(kind):
    past, new, probes = *np.split(kind(np.random.default_rng(0)), [150]), [3, 9, 15, 21]
    result = evaluate(Sends(*probes), MeasuredScenario(probes=new, past_probes=past, budget=4), len(new))
    for k in (1, 5):
        gains = relative(new)[np.arange(len(new)), neighbours(past, new, probes, k).argmax(1)]
        assert result.gain_ratio > gains.mean() - 0.02
        assert result.accuracy > (gains == 1).mean() - 0.02


@pytest.fixture(scope="module")
def apart():
    """The past, the scored captures, and a scenario that does not know that its probes are the beams."""
    past, new = np.split(spots(np.random.default_rng(1))[:160], 2)
    return past, new, MeasuredScenario(probes=new, beams=new, past_probes=past, past_beams=past, budget=3)


@pytest.mark.parametrize("k", [1, 5])
def test_the_decoder_and_top_k(apart, k):
    past, new, scenario = apart
    result = evaluate(make_policy(f"fixed:decoder=neighbours:k={k}"), scenario, len(new))
    ranking = (-neighbours(past, new, [0, 1, 2], k)).argsort(1)
    assert result.gain_ratio == pytest.approx(relative(new)[np.arange(len(new)), ranking[:, 0]].mean())
    found = (ranking == new.argmax(1)[:, None]).cumsum(1).mean(0)
    row = result.summary()
    assert [row["accuracy"], *(row[f"best_in_top{top}"] for top in (2, 3, 5))] == pytest.approx(found[[0, 1, 2, 4]])
    assert row["best_in_top5_ci"][0] < found[4] < row["best_in_top5_ci"][1] <= 1
    assert found[0] < found[4]


def test_every_result_shows_the_neighbours_on_its_own_probes(apart):
    belief, decoded = (evaluate(make_policy(spec), apart[2], 80) for spec in ("random", "random:decoder=neighbours"))
    np.testing.assert_array_equal(belief.values("neighbours_gain_ratio"), decoded.values("gain_ratio"))
    assert paired_difference(belief, decoded, "neighbours_accuracy")[0] == 0 != paired_difference(belief, decoded)[0]


def test_a_past_capture_is_not_its_own_neighbour():
    noise = MeasuredScenario(probes=np.random.default_rng(0).normal(-70, 5, (180, 12)), split="train", budget=3)
    for policy in (Sends(0, 1, 2), Decoded(Sends(0, 1, 2), NeighboursDecoder(1))):
        assert evaluate(policy, noise, 60).accuracy < 0.4


def test_a_ranking_of_ones_own_is_checked(apart):
    class Last(Sends):
        def rank(self, view):
            return np.arange(self.probes[-1])

    assert set(evaluate(Last(0, 1, 2, 24), apart[2], 3).episodes.beams.ravel()) == {23}
    with pytest.raises(InputError, match="each of the 24 candidate"):
        evaluate(Last(0, 1, 2), apart[2], 3)
    with pytest.raises(InputError, match="past captures of a table"):
        evaluate(make_policy("random:decoder=neighbours"), "HMBTrainingSmall-v0", 1)


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::hmbt_gym.ScenarioWarning")
@pytest.mark.parametrize("seed", range(6))
def test_odd_tables_give_a_finite_belief(seed):
    rng = np.random.default_rng(seed)
    powers = rng.exponential(size=(30, 2 + seed)) * 10.0 ** rng.integers(-20, 20)
    odd = [0 * powers, np.nan * powers, powers * 1e-25, powers * 1e12, powers[:1], powers[:, :1]][seed]
    powers = np.where(rng.random(powers.shape) < (0.4 if seed < 3 else 0.2 if seed == 3 else 2), odd, powers)
    powers[:, 0] += powers[0, 1] * (seed == 0)

    class Checks:
        def pick(self, view):
            assert np.isfinite(view.observation).all()
            assert np.isfinite(view.information).all()
            assert view.posterior.sum() == pytest.approx(1)
            return view.slot

    scenario = MeasuredScenario(probes=powers, unit="linear", past_share=0.5)
    assert evaluate(Checks(), scenario, 8).slots == scenario.budget
