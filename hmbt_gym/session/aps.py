"""The APs' side of a batch of episodes: probing, the radio, the reports and the belief. It holds no channel."""

import math
from functools import cached_property

import numpy as np

from hmbt_gym.paths.moving.tracker import MovingPaths
from hmbt_gym.paths.tracker import Paths
from hmbt_gym.probing.menu import Menu, menu_of
from hmbt_gym.radio.sent import Sent
from hmbt_gym.radio.transmitter import Radio
from hmbt_gym.reports.uplink import Uplink
from hmbt_gym.scenario import Scenario
from hmbt_gym.session import spaces
from hmbt_gym.session.choice import Choice
from hmbt_gym.session.clock import Clock, Flight
from hmbt_gym.session.data import SERVE_MENU, as_data
from hmbt_gym.session.discrete import as_probes
from hmbt_gym.session.passes import Passes
from hmbt_gym.session.tracking import Tracking
from hmbt_gym.utils.checks import InputError

_SURE = 0.9  # the confidence in a path from which its angle is better than the mean of the belief's


class APs:
    """The APs of `n_episodes` episodes in lockstep.

    A slot has three steps. One of `act`, `probe`, `compose` and `send` sends it, a medium writes what the users hear
    into `uplink.heard`, and `receive` takes the report that is then due, if any.

    A scheme with its own decoder need not pay for a `belief`. With `locating`, paths are fitted at the end even where
    the final beams do not need them.
    """

    def __init__(
        self, scenario: Scenario, n_episodes: int, threads: int = 1, belief: bool = True, locating: bool = False
    ) -> None:
        belief |= scenario.moves
        self.scenario, self.n_episodes, self._menu = scenario, n_episodes, menu_of(scenario)
        self.radio = Radio(scenario, n_episodes, spelled_out=belief and scenario.is_large)
        self.uplink = Uplink(scenario, n_episodes)
        self.clock = Clock(self.uplink, n_episodes)
        self.has_belief = belief
        self._threads, self._keys = threads, np.zeros((0, 2), np.uint64)
        self._tracking = self._track(scenario) if belief else None
        self.paths = None if self._tracking is None else self._tracking.paths
        if self.paths is None and (locating or (scenario.follows_paths and scenario.final_beam == "free")):
            self.paths = Paths(scenario, n_episodes, threads, None)
        self._correction = None if scenario.correction is None else scenario.correction.astype(np.complex64)
        self._unread = False  # the observation has not followed the clock

    def _track(self, scenario: Scenario) -> Tracking:
        return Tracking.of(scenario, self.n_episodes, self._threads, self.radio, self.uplink, self.clock)

    @property
    def _choice_keys(self) -> np.ndarray:
        return self._keys[:: self.scenario.n_users, 1]

    def believe(self, scenario: Scenario, records: list[Sent]) -> None:
        """Go on with the belief of another `scenario`, which learns anew from the `records` of all slots so far."""
        old = self.tracking
        self.tracking = self._tracking = new = self._track(scenario)
        self.paths = new.paths or self.paths
        new.restart(self._choice_keys)
        new.observer.take_history(old.observer)
        flights = []
        for asked in records:
            sent = self.radio.sent_schedule(asked)
            flights.append(Flight(asked, sent, asked, min(asked.start + len(asked.senders), self.clock.slot)))
            new.learn(flights[-1], self.uplink.told, asked.start, self.clock.reported)
        self.clock.unreported = [flight for flight in flights if flight.stop > self.clock.reported]
        self._read()

    @cached_property
    def tracking(self) -> Tracking:
        if self._tracking is None:
            raise InputError("This needs the belief, and the policy says that it needs none. Set needs_belief = True.")
        return self._tracking

    @property
    def moving(self) -> MovingPaths:
        """The `paths`, where the user moves."""
        if not isinstance(self.paths, MovingPaths):
            raise InputError("Only a user who moves is tracked and sent data. Use HMBTrainingMobile-v0.")
        return self.paths

    def reset(self, keys: np.ndarray) -> None:
        """Start new episodes. `keys` (R, 2) seed the losses of each user's reports, and the choices made for it."""
        self._keys = keys
        self.uplink.reset(keys[:, 0])
        self.clock.reset()
        if self.paths is not None:
            self.paths.reset()
        if self._tracking is not None:
            self._tracking.restart(self._choice_keys)
        self._read()

    def act(self, actions: np.ndarray) -> None:
        """Send one slot of checked `actions` (E, size) of the scenario's env."""
        kind = self.scenario.action
        if self.scenario.observation == "history" and self._tracking is not None:
            self._tracking.observer.remember(actions)
        if kind == "probe":
            self.probe(actions)
        elif kind == "discrete":
            entries, load = as_probes(self.scenario, actions[:, 0], self.tracking.observer.features())
            self.probe(entries, load=load)
        elif kind == "serve":
            senders, entries = as_data(self.scenario, actions[:, 0])
            self.moving.order(self.clock.slot, senders)
            self.probe(entries, SERVE_MENU)
        elif kind in spaces.LISTS:
            self.compose(actions.reshape(len(actions), -1, len(spaces.LISTS[kind].fields)))
        else:
            self.send(self.radio.prepare(spaces.as_schedule(self.scenario, actions), self.clock.slot))
            self.uplink.step(self.clock.slot)

    def probe(self, entries: np.ndarray, menu: Menu | None = None, load: float | np.ndarray = math.inf) -> None:
        """Send one slot of checked `entries` (E, K) of `menu`; by default, of the scenario's."""
        self._send_ordered(self.tracking.prober.order(entries, menu or self._menu, load))

    def compose(self, shapes: np.ndarray) -> None:
        """Send one slot of checked lobes or `shapes` (E, any, fields)."""
        self._send_ordered(self.tracking.prober.order_shapes(shapes))

    def send(self, asked: Sent, stop: int | None = None) -> None:
        """Send a schedule from `radio.prepare`, to its end or until `stop` slots are sent."""
        sent = self.radio.sent_schedule(asked)
        stop = stop or sent.start + len(sent.senders)
        if self.uplink.make_room(stop) and self._tracking is not None:
            self._tracking.passes.forget()
        self.clock.advance(Flight(asked, sent, sent, stop))
        self._unread = True

    def _send_ordered(self, outdated: bool) -> None:
        """Send what the prober was asked for, in the longest pass that the next report allows.

        The passes are built anew if they are `outdated`, or if an array had to grow for this slot.
        """
        (_, prober, passes, _, paths), clock, slot = self.tracking, self.clock, self.clock.slot
        if paths is not None:
            outdated |= paths.make_room(self.radio.sent_probes(prober.sent), slot, slot + 1)
        if self.uplink.make_room(slot + 1) or outdated:
            passes.forget()
        flight = Flight(prober.sent, passes.probes, prober.sent, slot + 1)
        if self.uplink.slot_by_slot and passes.hearing is not None and not clock.unreported:
            passes.send_and_learn.run(slot)
            clock.pass_at_once(flight)
            return
        clock.advance(flight)
        self.uplink.step(slot + 1)
        if clock.due <= slot:
            passes.send_and_wait.run(slot)
        elif self._can_learn_at_once(passes):
            passes.send_and_learn.run(slot)
            clock.deliver(slot + 1)
        else:
            passes.send.run(slot)
        if passes.hearing is not None:
            clock.heard = slot + 1

    def _can_learn_at_once(self, passes: Passes) -> bool:
        """Whether the medium is part of the pass, and its powers go straight to the belief."""
        clock = self.clock
        if passes.hearing is None or not self.uplink.instant or len(clock.unreported) > 1:
            return False
        return clock.slot == clock.reported + 1 or len(passes.learn) == 1  # one task alone catches up on all slots

    def receive(self) -> None:
        """Take the regular report, if one is due."""
        if due := self.clock.due:
            self.report(due)
        elif self._unread:
            self._read()

    def report(self, stop: int, counted: bool = True) -> None:
        """Take reports on the slots before `stop`. After mere waiting, their bits are not `counted`."""
        first, flights = self.clock.reported, self.clock.deliver(stop, counted)
        for flight in flights:
            if self.paths is not None and not self.paths.follows and first < min(flight.stop, stop):
                self.paths.keep(flight.asked, flight.sent, self.uplink.told, first, min(flight.stop, stop))
            if self._tracking is not None:
                self._tracking.learn(flight, self.uplink.told, first, stop)
            first = flight.stop
        if flights:
            self._read()

    def conclude(self, words: np.ndarray | None = None, wanted: np.ndarray | bool = True) -> Choice:
        """What the `wanted` episodes (E,) would end with now. The belief chooses the `words` unless they are given."""
        chosen = words is not None
        words = self.tracking.belief.choose() if words is None else words
        if self.paths is None:
            return Choice.of_words(self.scenario, words)
        return Choice.of_paths(self.scenario, self.paths.conclude(words, chosen, wanted))

    def angles(self, choice: Choice) -> np.ndarray:
        """(E, U, K) the azimuths in radians: of the `choice`'s paths where those are sure, and else the belief's."""
        sure = (choice.confidence >= _SURE) & self.scenario.follows_paths
        return np.where(sure, np.arcsin(choice.positions[..., 0]), self.tracking.belief.angles())

    def _read(self) -> None:
        self._unread = False
        if self._tracking is not None:
            self._tracking.passes.read.run(self.clock.slot - 1)

    def excuse(self, sure: float) -> None:
        """Stop asking the users of whom the belief expects the gain ratio `sure`."""
        if (turns := self.uplink.turns) is None:
            raise InputError("sure saves the airtime of reports, which take none here. Set report_slots, or drop sure.")
        turns.excuse(self.tracking.belief.expected_gain() >= sure, self.clock.slot)

    def weights(self, e: int, first: int) -> np.ndarray:
        """(T, K, rows, cols) what episode `e` has sent from slot `first` on: unreported slots, or the last one.

        These are the weights that the hardware is given, with any calibration's correction.
        """
        scenario, clock = self.scenario, self.clock
        out, at = np.zeros((clock.slot - first, scenario.n_aps, scenario.array.size), np.complex64), first
        for flight in clock.unreported or filter(None, [clock.last]):
            if flight.stop > at:
                self.radio.beams.write(flight.sent, e, at, out[at - first : flight.stop - first])
                at = flight.stop
        if scenario.moves and self.moving.sent_data(e, clock.slot - 1):
            out[-1] = self.moving.serving.sent[e, 0]
        weights = out.reshape(-1, scenario.n_aps, scenario.rows, scenario.cols)
        return weights if self._correction is None else weights * self._correction

    def observation(self) -> np.ndarray:
        """(E, size) the scenario's observation."""
        observation = self.tracking.observer.observation()
        if not self.scenario.moves:
            return observation
        return np.concatenate([observation, self.moving.features.reshape(self.n_episodes, -1)], 1)

    def last_weights(self, e: int) -> np.ndarray:
        """(K, rows, cols) what episode `e` sent in the last slot; zeros before the first."""
        return self.weights(e, self.clock.slot - 1)[0]
