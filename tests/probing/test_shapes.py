"""The action of shapes, the observation of paths, and the reward for rate."""

import gymnasium as gym
import numpy as np
import pytest

import hmbt_gym
from hmbt_baselines import HMBBayes, Infomax
from hmbt_gym import (
    LOBE_WIDTHS,
    PATH_FEATURES,
    PATH_NUMBERS,
    SHAPE_FIELDS,
    SHAPE_KINDS,
    InputError,
    Layout,
    Lobes,
    PathLayout,
    Policy,
    Session,
    Shapes,
    evaluate,
    make_scenario,
)

ID = "HMBTrainingFreeBeam-v0"
SMALL = {"n_aps": 2, "rows": 1, "cols": 32, "snr_db": 25.0, "budget": 24}


def shape(kind="lobe", width=1, **fields):
    named = {"kind": SHAPE_KINDS.index(kind), "width": LOBE_WIDTHS.index(width), **fields}
    return [named.get(name, 0) for name in SHAPE_FIELDS]


class After(Policy):
    """`infomax` for some slots, and then the same shapes in each. It keeps what it saw before them."""

    serves_many_users = True

    def __init__(self, slots, *shapes):
        self.slots, self.shapes, self.seen = slots, shapes, []

    def act(self, view):
        if view.slot < self.slots:
            return Infomax().act(view)
        self.seen.append(PathLayout.of(view.scenario).split(view.paths_observation[0]))
        return Shapes([self.shapes] * view.n_episodes)


def played(policy, seed=0, **keywords):
    """The weights (slots, K, M) that were sent, and the channels (K, M)."""
    scenario = make_scenario(ID, **SMALL | keywords)
    session, air = Session(policy, scenario, check_fit=False), hmbt_gym.Air(scenario, np.random.default_rng(seed))
    while (weights := session.ask()) is not None:
        session.tell(air.powers(weights))
    return session.log.weights.reshape(scenario.budget, scenario.n_aps, -1), air.channels().reshape(scenario.n_aps, -1)


def words_in(weights, **keywords):
    far = make_scenario(ID, **SMALL | keywords).words
    return set(np.flatnonzero(abs(far.matrix[: far.n_far].conj() @ weights) > 1e-3))


def test_scatters_are_the_hashed_schedule():
    scatters = After(0, *(shape("scatter", 4, ap=k) for k in range(2)))
    ours, hashed = played(scatters)[0], played(HMBBayes(buckets=8))[0]
    assert [words_in(one) for one in ours.reshape(-1, 32)] == [words_in(one) for one in hashed.reshape(-1, 32)]
    assert scatters.seen[12].scattered.tolist() == [1.5, 1.5]


def test_a_box_is_the_same_sector_on_several_lines():
    square = {"rows": 8, "cols": 8, "budget": 1}
    sent = played(After(0, shape(width=3, height=1, direction=3 * 8 + 2)), **square)[0]
    assert words_in(sent[0, 0], **square) == set(make_scenario(ID, **SMALL | square).words.grid[3:5, 2:5, 0].ravel())
    assert not sent[0, 1].any()


def test_a_lobe_is_a_shape_whose_further_fields_are_zero():
    class AsLobes(Policy):
        def act(self, view):
            return Lobes([[(0, 3, 0, 5), (1, 1, 0, 9)]])

    shapes = After(0, shape(width=3, direction=5), shape(ap=1, direction=9))
    np.testing.assert_array_equal(played(AsLobes())[0], played(shapes)[0])


@pytest.mark.parametrize("seed", range(3))
def test_a_path_gets_more_than_the_best_word_and_its_sides_look_to_either_side(seed):
    u, scenario = PATH_NUMBERS.index("u"), make_scenario(ID, **SMALL)
    on, one, other = (played(After(23, shape("path", number=u, side=side)), seed) for side in range(3))
    channel = on[1][0]
    assert abs(on[0][-1, 0] @ channel) ** 2 > 0.88 * np.linalg.norm(channel) ** 2
    cosines = np.linspace(-1, 1, 2000)
    waves = scenario.array.wavefront(cosines, 0 * cosines, np.full(2000, np.inf)).reshape(2000, -1)
    true, *peaks = (cosines[abs(waves @ beam).argmax()] for beam in (channel.conj(), one[0][-1, 0], other[0][-1, 0]))
    assert 0.01 < peaks[0] - true < 0.04 and 0.01 < true - peaks[1] < 0.04


def test_a_path_that_is_not_known_sends_nothing():
    assert not played(After(0, shape("path", side=1)))[0].any()


def test_leaving_out_spares_a_found_path():
    halves = [shape(width=16, direction=first, leave_out=1) for first in (0, 16)]
    policy, keywords = After(23, *halves), {"n_aps": 1, "n_paths": 2, "rician_k_db": 20}
    (spared, channels), whole = played(policy, **keywords), played(After(23, shape("scatter", 16)), **keywords)[0]
    assert policy.seen[0].paths[0, 0, PATH_FEATURES.index("found")] > 0
    best = make_scenario(ID, **SMALL).words.gains(channels.reshape(1, 32)).argmax()
    assert best not in words_in(spared[-1, 0]) and len(words_in(spared[-1, 0])) > 20 > len(words_in(whole[-1, 0]))


def test_the_observation_starts_with_the_posterior_and_shows_where_the_paths_lie():
    class Watching(Infomax):
        def choose(self, view):
            seen.extend([view.posterior_observation, view.paths_observation])
            return view.belief_beams

    seen, scenario = [], make_scenario(ID, **SMALL, feedback_every=2)
    true = evaluate(Watching(), scenario, 16).positions.true
    np.testing.assert_array_equal(seen[1][:, : Layout.of(scenario).size], seen[0])
    parts = PathLayout.of(scenario).split(seen[1])
    misses = parts.places[:, 0, :, 0, 0] - true[..., 0]
    # A miss of the direction costs (pi N miss)^2 / 12 of the power.
    expected = parts.costs[:, 0, :, PATH_NUMBERS.index("u")]
    assert 0.15 < np.median((np.pi * 32 * misses) ** 2 / 12 / np.maximum(expected, 1e-9)) < 1.5


def test_a_probe_that_is_not_reported_yet_lowers_the_cost_that_is_shown():
    u = PATH_NUMBERS.index("u")
    played(policy := After(16, shape("path", number=u, side=1)), feedback_every=8, snr_db=18, n_aps=1)
    costs = [parts.costs[0, 0, u] for parts in policy.seen]
    assert costs[0] > 0 and (np.diff(costs) < 0).all()


def test_the_way_to_find_a_user_that_has_more_rate_tends_to_have_more_reward():
    env = gym.make(ID, **SMALL | {"action": "probe", "n_aps": 1, "snr_db": 18})

    def play(seed, entry):
        env.reset(seed=seed)
        steps = [env.step([entry]) for _ in range(24)]
        return sum(step[1] for step in steps), steps[-1][4]["rate"]

    rewards, rates = np.array([np.subtract(play(seed, 5), play(seed, 11)) for seed in range(100)]).T
    # The last fit moves a beam once more, after the last reward, and a lost link also costs the search's share.
    assert np.corrcoef(rewards, rates)[0, 1] > 0.5


@pytest.mark.parametrize(
    "keywords",
    [
        {"placement": "grid", "final_beam": "word"},
        {"n_users": 2, "n_paths": 3, "feedback_every": 3, "rows": 4, "cols": 8},
        {"rf_chains": 3, "observation": "history"},
        {"rf_chains": 1, "phase_bits": 2, "snr_db": 70},
    ],
)
def test_any_scenario_takes_random_shapes(keywords):
    env = gym.make(ID, **SMALL | keywords)
    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(24):
        observation, reward, *_ = env.step(env.action_space.sample())
        norms = np.linalg.norm(env.unwrapped.transmitted, axis=(1, 2))
        assert observation in env.observation_space and np.isfinite(reward)
        assert (np.isclose(norms, 1, atol=1e-4) | (norms == 0)).all()


def test_a_field_out_of_range_is_named():
    with pytest.raises(InputError, match="A shape's user runs from 0 to 0 here, not to 2"):
        played(After(0, shape("path", user=2)))
