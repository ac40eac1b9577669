"""The room, the walk and the blockers: against a ray tracer, and against their own statistics."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from hmbt_baselines import Tracker
from hmbt_gym import MOBILE_ENV, ChannelSet, InputError, Room, Scenario, evaluate, make_scenario
from hmbt_gym.envs import Simulator

ROUTE = Path(__file__).parents[1] / "data" / "route.npz"  # examples/trace_route.py route.npz 8 2
SMALL = {"cols": 32, "power_dbm": 16}


def walk(slots, episodes=1, **keywords):
    """The simulator after each slot of silence."""
    simulator = Simulator(make_scenario(MOBILE_ENV, budget=slots, **keywords), episodes, 1)
    simulator.reset([np.random.default_rng(seed) for seed in range(episodes)])
    for _ in range(slots):
        simulator.step(np.zeros((episodes, 1), int))
        yield simulator


def test_the_channels_are_those_of_a_ray_tracer():
    traced, room = np.load(ROUTE), Room.of(make_scenario(MOBILE_ENV))
    for channels, (x_m, y_m, _) in zip(traced["H"], traced["way_m"], strict=True):
        misses = np.linalg.norm(room.channels(x_m, y_m) - channels, axis=(1, 2)) / np.linalg.norm(channels, axis=(1, 2))
        assert misses.max() < 0.01  # without the reflections, it is 0.2 or more


@pytest.mark.parametrize(
    "keywords", [{}, {"rows": 2, "n_aps": 2, "room_m": (30, 9), "ap_places": [(1, 1, 2.5, 30), (15, 4, 4, 180)]}]
)
def test_the_air_plays_the_rooms_channels_and_a_blocker_dims_only_the_line_of_sight(keywords):
    blocked = 0
    for simulator in list(walk(3, 6, **SMALL, **keywords, blockage=0.5))[-1:]:
        room, air = Room.of(simulator.scenario), simulator.medium
        for walker, blockers, played in zip(air.walkers, air.blockers, simulator.true.truth.channels, strict=True):
            u, v, range_m, ahead = room.seen(walker["x_m"], walker["y_m"]).T
            direct = room.array.line_of_sight(u, v, range_m, room.gain_at_1m) * (ahead > 0)[:, None, None]
            wanted = (
                room.channels(walker["x_m"], walker["y_m"]) - (1 - 10**-0.8) * direct * (blockers > 0)[:, None, None]
            )
            np.testing.assert_allclose(played, wanted.reshape(played.shape), atol=1e-4 * np.abs(wanted).max())
            blocked += np.count_nonzero(blockers)
    assert blocked


def test_users_keep_their_speed_and_blockers_their_times():
    keywords = {"speed_m_s": 5, "slot_s": 0.01, "blockage": 0.2, "blockage_s": 0.1, "room_m": (12, 8)}
    seen = [(one.medium.walkers.copy(), one.medium.blockers > 0) for one in walk(400, 32, **SMALL, **keywords)]
    walkers, blocked = map(np.array, zip(*seen, strict=True))
    assert np.median(np.hypot(np.diff(walkers["x_m"], axis=0), np.diff(walkers["y_m"], axis=0))) == pytest.approx(0.05)
    assert 2 <= walkers["x_m"].min() < 2.5 and 9.5 < walkers["x_m"].max() <= 10 and walkers["y_m"].max() <= 6
    assert blocked.mean() == pytest.approx(0.2, abs=0.025)
    assert blocked.sum() / (blocked[1:] & ~blocked[:-1]).sum() == pytest.approx(10, rel=0.12)


def test_a_channel_set_plays_as_a_route():
    room = Room.of(make_scenario(MOBILE_ENV, **SMALL))
    route = ChannelSet(np.array([room.channels(4 + 0.016 * row, 5 + 0.012 * row) for row in range(300)]), 28e9)
    keywords = {"channels": route, "route_step_m": 0.02, "power_dbm": 16}
    rows = [
        np.abs(route.H.reshape(300, -1) - one.true.truth.channels.ravel()).sum(1).argmin()
        for one in walk(200, **keywords, speed_m_s=40, blockage=0)
    ]
    assert set(np.diff(rows)) >= {2, -2} and set(np.abs(np.diff(rows))) <= {0, 1, 2, 3}
    result = evaluate(Tracker(), make_scenario(MOBILE_ENV, **keywords, budget=400), 8)
    assert result.throughput > 0.65 * result.perfect_throughput and "position_error_m" not in result.summary()
    shuffled = ChannelSet(np.random.default_rng(0).permutation(route.H), 28e9)
    with pytest.raises(InputError, match="These channels are no route"):
        make_scenario(MOBILE_ENV, **keywords | {"channels": shuffled})


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"n_users": 2}, "one user is served. Drop n_users"),
        ({"range_m": (3, 9)}, "the channels follow from where the user is. Drop range_m"),
        ({"feedback_every": 4}, "every slot is answered at once"),
        ({"final_beam": "word"}, "needs final_beam='free'"),
        ({"action": "lobes"}, "needs action='serve'"),
        ({"speed_m_s": 500}, "would move 0.5 m in one slot"),
        ({"blockage_s": 0.001}, "Links must stay blocked"),
        ({"ap_places": [(1, 1, 3, 0)]}, "ap_places has 1 APs"),
        ({"n_aps": 1, "ap_places": [(21, 1, 3, 0)]}, "AP 0 of ap_places is not within"),
        ({"ap_places": [1, 2, 3]}, "must hold x, y and z"),
        ({"route_step_m": 0.1}, "Set channels"),
        ({"channels": "drawn:1", "cols": 16}, "Set route_step_m"),
        ({"rows": 32, "cols": 4}, "Swap rows and cols"),
    ],
)
def test_keywords_that_make_no_sense_are_refused_with_the_reason(keywords, message):
    with pytest.raises(InputError, match=message):
        gym.make(MOBILE_ENV, **keywords)


@pytest.mark.parametrize("keywords", [{"slot_s": 0.01}, {"action": "serve"}, {"room_m": (9, 9)}])
def test_a_user_who_stands_takes_no_keyword_of_motion(keywords):
    with pytest.raises(InputError, match="is for a user who moves"):
        Scenario(**keywords)
