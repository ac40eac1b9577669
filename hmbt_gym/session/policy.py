"""The Policy protocol, and the view of the episodes that a policy gets."""

from typing import Any, ClassVar

import numpy as np

from hmbt_gym.probing.lobes import Lobes
from hmbt_gym.probing.menu import Probe
from hmbt_gym.probing.shapes import Shapes
from hmbt_gym.radio.schedules import Arms, Weights
from hmbt_gym.radio.sent import Sent, words_of
from hmbt_gym.scenario import Scenario
from hmbt_gym.session.aps import APs
from hmbt_gym.session.data import Data
from hmbt_gym.session.spaces import Action
from hmbt_gym.session.streams import PolicyDraws
from hmbt_gym.utils.checks import InputError

Transmission = Action | Probe | Lobes | Shapes | Data | Arms | Weights
"""What `Policy.act` may send."""

# What a parent's declarations say of each method.
_DECLARED = {"act": ("open_loop", "serves_many_users", "needs_belief"), "choose": ("serves_many_users", "needs_belief")}


def public(values: np.ndarray) -> np.ndarray:
    """An array (E, U, any, ...) as users see it: without the axis U if there is one user. Others pass as they are."""
    return values[:, 0] if values.ndim > 2 and values.shape[1] == 1 else values


class View:
    """What a policy may know of the E episodes that run side by side: never the channel or the reward.

    Nothing public here leads to the true channels or to a file's users. That guards against accidents, and is
    no sandbox.

    A policy that serves many users finds an axis U after E in `powers`, `posterior`, `belief_beams` and `ap_order`
    wherever `scenario.n_users` is above 1.

    Attributes:
        scenario: the system. A stand-in takes the place of `scenario.channels`. An open-loop policy finds as its
            `budget` what the users' one message leaves.
        codebook: its words.
        n_episodes: E.
        round: how often `act` has sent something in these episodes; 0 means that they are new.
        rngs: a generator for each episode. Random choices from these do not depend on the batch.
        rng: one generator for the whole batch.
    """

    def __init__(self, aps: APs, draws: PolicyDraws, ap_order: np.ndarray | None = None) -> None:
        self.scenario = aps.scenario.without_channels()
        self.codebook = aps.scenario.words
        self.n_episodes = aps.n_episodes
        self.round = 0
        self.rng, self.rngs = draws
        self._aps, self._ap_order = aps, ap_order
        # The loop keeps these.
        self._sent: list[Sent] = []
        self._waits = self._hears_nothing = self._read_ap_order = False

    def _listening(self) -> APs:
        if self._hears_nothing:
            raise InputError("An open-loop policy hears nothing before it chooses. Set open_loop = False to adapt.")
        return self._aps

    @property
    def slot(self) -> int:
        """The next slot in which something can be sent. After a schedule, the APs wait for the next report."""
        return self._aps.clock.next_report() if self._waits else self._aps.clock.slot

    @property
    def slots_left(self) -> int:
        """The longest schedule that the budget still holds, with the report that follows it."""
        return max(min(self._aps.uplink.end, self.scenario.budget) - self.slot, 0)

    @property
    def powers(self) -> np.ndarray:
        """(E, slots reported) |y|^2 over the noise power, as reported: 0 for a slot that was left out or lost.

        Of a user who moves, only the last 64 slots are kept, and those of data have 0.
        """
        return public(self._listening().uplink.powers()).copy()

    @property
    def observation(self) -> np.ndarray:
        """(E, size) what the scenario's env would show."""
        return self._listening().observation()

    @property
    def belief_observation(self) -> np.ndarray:
        """(E, size) the default observation, even if the scenario asks for another."""
        return self._listening().tracking.observer.belief()

    @property
    def posterior_observation(self) -> np.ndarray:
        """(E, size) the observation of `observation="posterior"`, even if the scenario asks for another."""
        return self._listening().tracking.observer.posterior()

    @property
    def paths_observation(self) -> np.ndarray:
        """The same for `observation="paths"`."""
        return self._listening().tracking.observer.paths()

    @property
    def features(self) -> np.ndarray:
        """(E, K, len(AP_FEATURES)) the belief's features."""
        return self._listening().tracking.observer.features()

    @property
    def tracks(self) -> np.ndarray:
        """(E, K, len(TRACK_FEATURES)) what is known of each link to a user who moves."""
        return self._listening().moving.features.copy()

    @property
    def positions_m(self) -> np.ndarray:
        """(E, 2) the APs' joint estimate of x and y for a user who moves, or NaN."""
        return self._listening().moving.positions_m()

    @property
    def posterior(self) -> np.ndarray:
        """(E, K, N_C) the belief's probability that each word is the best one."""
        return public(self._listening().tracking.belief.probabilities())

    @property
    def prior(self) -> np.ndarray:
        """(K, N_C) the same before the first slot, which an open-loop policy may know too. A `site` shapes it."""
        return self._aps.tracking.belief.prior[:, : len(self.codebook)].copy()

    @property
    def belief_beams(self) -> np.ndarray:
        """(E, K) the belief's choice."""
        return public(self._listening().conclude().words)

    @property
    def ap_order(self) -> np.ndarray:
        """(E, K) the APs from strongest to weakest. This is side information, and results say so."""
        if self._ap_order is None:
            raise InputError("A user does not know the APs' order. Declare side_information = ('ap_order',).")
        self._read_ap_order = True
        return public(self._ap_order).copy()

    def words_sent(self, ap: int) -> np.ndarray:
        """(E or 1, slots, arms) the words that `ap` has sent, padded with -1.

        Free weights count as the words whose points get over half of their peak power.
        """
        return words_of(self._sent, ap, self.codebook)


class Policy:
    """A beam training scheme. `act` is all that it must have; any object with that method will do.

    A subclass that replaces `act` or `choose` must declare `open_loop`, `serves_many_users` and `needs_belief` anew.

    Attributes:
        own_length: if false, the loop stops the policy at the scenario's budget. If true, it runs
            until `act` returns None.
        open_loop: it needs no feedback, so one sweep serves any number of users. `act` is then shown nothing that was
            heard, and the user decodes for itself, from exact powers.
            A policy that does not say is taken as open-loop only if it sends everything in its first call.
        serves_many_users: it sends one schedule for all of a scenario's users, and chooses (E, U, K) beams. Any other
            policy sees one user at a time.
        needs_belief: false saves the belief's time and memory, for a policy that reads only the powers.
        side_information: what it is told beyond the powers. `"ap_order"` opens `View.ap_order`; `"site"` says
            that it was made from a site's users.

    An adaptive policy may add `stops(view)`, which is asked after each transmission and gives (E,) booleans. An
    episode ends the first time that its own is true: its beams are chosen then, and it is charged no further slots.

    On a table of measured powers, `pick(view)` takes the place of `act`, and gets a `TableView`.

    With `final_beam="free"`, a policy may add `final_weights(view)`, which gives (E, K, rows, cols) beams of its own.
    Any policy may add `final_positions(view)`, which gives each AP's estimate (E, K, 3) of u, v and `range_m`. Both
    follow `choose`. Without them, paths are fitted to the powers.

    Where angles are scored, a policy with its own decoder may add `angles(view)`, which gives (E, K) azimuths in
    radians after `choose`. Without it, the chosen words' angles count.

    Examples:
        >>> from hmbt_gym import Probe, evaluate
        >>> class LikeliestWord(Policy):
        ...     def act(self, view):
        ...         return Probe(np.full((view.n_episodes, view.scenario.n_aps), 2))  # entry 2 of the menu
        >>> evaluate(LikeliestWord(), "HMBTrainingSmall-v0", episodes=10).slots
        10
    """

    own_length = False
    open_loop = False
    serves_many_users = False
    needs_belief = True
    side_information: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        for method, declarations in _DECLARED.items():
            for name in declarations if method in vars(cls) else ():
                if name not in vars(cls):
                    setattr(cls, name, getattr(Policy, name))

    def act(self, view: View) -> Transmission | None:
        """The next slot or slots, or None to stop."""
        raise NotImplementedError(f"{type(self).__name__} needs a method act(self, view).")

    def choose(self, view: View) -> np.ndarray:
        """(E, K) the final beams. By default the belief decodes."""
        return view.belief_beams


def check_policy(policy: Policy) -> None:
    """Refuse what is no policy."""
    if isinstance(policy, type) or not any(callable(getattr(policy, name, None)) for name in ("act", "pick")):
        raise InputError(
            f"{policy!r} is no policy: give an object with act(view). For a name use hmbt_agents.make_policy, "
            "and for an SB3 model hmbt_agents.SB3Policy."
        )


def uses_belief(policy: Policy) -> bool:
    """Whether the policy leaves the final choice to the belief."""
    choose = getattr(policy, "choose", Policy.choose)
    return getattr(choose, "__func__", choose) is Policy.choose


def needs_belief(policy: Policy) -> bool:
    """Whether its episodes must keep a belief."""
    return uses_belief(policy) or getattr(policy, "needs_belief", True)


def runs_of(policy: Policy, scenario: Scenario) -> int:
    """As how many episodes the policy sees one of the scenario's: one, or one for each user."""
    return 1 if getattr(policy, "serves_many_users", False) else scenario.n_users
