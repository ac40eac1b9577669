"""What a policy can and cannot see, and what it declares."""

import numpy as np
import pytest

from hmbt_baselines import Exhaustive, HMBHard, Random
from hmbt_gym import Arms, ChannelSet, InputError, Policy, Probe, Scenario, Weights, evaluate, make_scenario

SMALL = make_scenario("HMBTrainingSmall-v0")


class Keeps(Policy):
    """Sends `parts` one after the other, and keeps its view."""

    def __init__(self, *parts):
        self.parts = parts

    def act(self, view):
        self.view = view
        return self.parts[view.round] if view.round < len(self.parts) else None


def public_values(thing, depth=4):
    yield thing
    if depth and type(thing).__module__.startswith("hmbt_"):
        for name in dir(thing):
            if not name.startswith("_") and name not in ("ap_order", "tracks", "positions_m"):  # these are refused here
                yield from public_values(getattr(thing, name), depth - 1)


def test_nothing_public_leads_to_a_file_or_its_users(tmp_path):
    channels = ChannelSet(1e-3 * SMALL.words.weights[[[1, 2], [30, 7], [15, 15]]].conj())
    channels.save(tmp_path / "users.npz")
    for source in (channels, tmp_path / "users.npz"):
        scenario, policy = Scenario(channels=source, split="test", budget=4), Keeps()
        evaluate(policy, scenario, 1)
        seen = list(public_values(policy.view))
        assert not [value for value in seen if isinstance(value, ChannelSet) or "users.npz" in repr(value)]
        with pytest.raises(InputError, match="may not draw"):
            policy.view.scenario.channels.draw(scenario, policy.view.rng)
        assert policy.view.scenario.snr_span_db == scenario.snr_span_db
        assert evaluate(HMBHard(), scenario, 2).slots == 4


def test_the_generators_do_not_carry_the_seed():
    policy = Keeps()
    evaluate(policy, SMALL, 3, seed=12345)
    sequences = [rng.bit_generator.seed_seq for rng in (policy.view.rng, *policy.view.rngs)]
    assert all(sequence.entropy > 2**128 and len(sequence.spawn_key) < 2 for sequence in sequences)
    assert len({rng.random() for rng in (policy.view.rng, *policy.view.rngs)}) == 4


def test_random_choices_do_not_depend_on_the_batch():
    few, many = evaluate(Random(), SMALL, 70), evaluate(Random(), SMALL.replace(memory_limit_gb=0.01), 100)
    np.testing.assert_array_equal(few.episodes.beams, many.episodes.beams[:70])


def test_an_open_loop_policy_says_so_and_hears_nothing():
    class Declared(Keeps):
        open_loop = True

    class Listens(Declared):
        def act(self, view):
            return view.powers

    sweep = Arms(np.zeros((3, 2, 1), int))
    declared, silent = (evaluate(kind(sweep, sweep), SMALL.replace(feedback_every=4), 1) for kind in (Declared, Keeps))
    assert (declared.serves_all_users, declared.slots, declared.feedback_rounds) == (True, 6, 1)
    assert (silent.serves_all_users, silent.slots, silent.feedback_rounds) == (False, 7, 2)
    assert evaluate(Keeps(sweep), SMALL, 1).serves_all_users
    assert not Listens.open_loop
    Listens.open_loop = True
    for policy in (Listens(), Declared(Probe([[1, 1]]))):
        with pytest.raises(InputError, match=r"open.loop"):
            evaluate(policy, SMALL, 1)


def test_a_subclass_gets_the_belief_that_its_parent_did_without():
    class Decodes(Exhaustive):
        def choose(self, view):
            return view.posterior.argmax(2)

    assert evaluate(Decodes(), SMALL, 20).accuracy > 0.9
    Decodes.needs_belief = False
    with pytest.raises(InputError, match="needs_belief = True"):
        evaluate(Decodes(), SMALL, 1)


def test_the_view_lists_the_words_sent():
    words = SMALL.words.weights
    policy = Keeps(Arms([[4, 9]], ap=[1]), Weights([[words[3], words[5] + words[8]]]), Probe([[0, 2]]))
    evaluate(policy, SMALL, 1)
    first, second = (policy.view.words_sent(ap)[0].tolist() for ap in (0, 1))
    assert first == [[-1, -1], [3, -1], [-1, -1]]
    assert second[:2] == [[4, 9], [5, 8]]
    assert second[2][0] >= 0
