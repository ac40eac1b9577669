"""The one loop that plays any policy on a batch of episodes. It pauses wherever a medium must hear what was sent."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from hmbt_gym.probing.lobes import Lobes, lobe_choices
from hmbt_gym.probing.menu import Probe
from hmbt_gym.probing.shapes import Shapes, shape_choices
from hmbt_gym.radio.schedules import Arms, Weights
from hmbt_gym.radio.sent import Sent, SentArms
from hmbt_gym.reports.encoding import EXACT_BITS
from hmbt_gym.session import spaces
from hmbt_gym.session.answers import choice_of, chosen_angles, stopping
from hmbt_gym.session.aps import APs
from hmbt_gym.session.choice import Choice
from hmbt_gym.session.costs import Costs, choice_bits, energy
from hmbt_gym.session.data import SERVE_MENU, Data, checked_data
from hmbt_gym.session.policy import Policy, View
from hmbt_gym.session.spaces import Action
from hmbt_gym.session.streams import PolicyDraws
from hmbt_gym.utils import checks
from hmbt_gym.utils.checks import InputError

_MOST_SLOTS = 10_000_000

_Step = Callable[[], int | None]  # it pauses the loop by giving a number, which `advance` hands on


class Training:
    """`policy` on the APs of episodes that were just started.

    What is left to do is a stack of steps rather than a generator's frame, so that a paused training can be copied.

    Args:
        listeners: the users who each end an open-loop sweep with a message.
        ap_order: (E, U, K) the APs from strongest to weakest, if that is known.

    Attributes:
        running: (E,) which episodes have not ended.
        angles: (E, U, K) what each ended with, where the scenario scores them.
        reported: (E,) the slots that had been reported by then.
        open_loop: nothing that was sent could depend on the user.
        before_deciding: if it is set, it is called before the policy is asked anything.
    """

    def __init__(
        self, policy: Policy, aps: APs, draws: PolicyDraws, listeners: int, ap_order: np.ndarray | None = None
    ) -> None:
        self.policy, self._name, self._aps, self._listeners = policy, type(policy).__name__, aps, listeners
        told = getattr(policy, "side_information", ())
        checks.known_keys(told, ["ap_order", "site"], "side information")
        if "ap_order" in told and ap_order is None:
            raise InputError(
                f"{self._name} must be told the APs' order of strength. Give a Session ap_order=, or a medium "
                "channels(), or use a policy that does without, such as hmb-blind or hmb-bayes."
            )
        self._view = View(aps, draws, ap_order if "ap_order" in told else None)
        self._own_length = bool(getattr(policy, "own_length", False))
        self._declared_open = bool(getattr(policy, "open_loop", False))
        self._stops = getattr(policy, "stops", None)
        self._marks: Sequence[int] = ()
        self._on_mark: Callable[[], None] | None = None
        self.before_deciding: Callable[[], None] | None = None
        self._stack: list[_Step] = [self._begin]
        if aps.scenario.moves and (self._declared_open or self._own_length or self._stops):
            raise self._only_trains()
        self._rounds, self._blind, self._has_served = 0, self._stops is None, False
        self.running = np.ones(aps.n_episodes, bool)
        self._choice: Choice | None = None
        self.angles = np.zeros((aps.n_episodes, aps.scenario.n_users, aps.scenario.n_aps))
        # What each episode had spent when it ended: slots with beams, reported slots, all slots, reports and bits.
        self._sent, self.reported, self._slots, self._reports = np.zeros((4, aps.n_episodes), np.int64)
        self._bits = np.zeros(aps.n_episodes)

    @property
    def open_loop(self) -> bool:
        return self._declared_open or self._blind

    @property
    def records(self) -> list[Sent]:
        """What the policy has asked for so far, slot after slot."""
        return self._view._sent

    def choice(self) -> Choice:
        """What each episode ended with. Those that are still running get the belief's choice so far."""
        if self._choice is not None and not self.running.any():
            return self._choice
        return self._aps.conclude(wanted=self.running).where(self.running, self._choice)

    @property
    def _limit(self) -> int:
        return _MOST_SLOTS if self._own_length else min(self._aps.uplink.end, self._view.scenario.budget)

    def advance(self) -> int | None:
        """Play up to the pause after the next transmission, or give None at the end.

        It gives the number of slots whose powers must be in `uplink.heard` when it goes on. That is 0 if no report
        is due.
        """
        while self._stack:
            if (needed := self._stack.pop()()) is not None:
                return needed
        return None

    def steps(self, marks: Sequence[int] = (), on_mark: Callable[[], None] | None = None) -> Iterator[int]:
        """`advance` to the end. `on_mark` is called once each of `marks` slots is sent."""
        self._marks, self._on_mark = marks, on_mark
        return iter(self.advance, None)

    def _then(self, *steps: _Step) -> None:
        """Take these steps next, in their order."""
        self._stack += reversed(steps)

    def _begin(self) -> None:
        view, uplink = self._view, self._aps.uplink
        view._hears_nothing = self._declared_open
        uplink.decode_at_user(self._declared_open)
        if self._declared_open:
            view.scenario = view.scenario.for_one_sweep(self._listeners)
        if uplink.turns is not None and self._own_length:
            uplink.turns.lift_budget()
        self._then(self._ask_policy)

    def _ask_policy(self) -> None:
        view, clock = self._view, self._aps.clock
        if self.before_deciding is not None:
            self.before_deciding()
        if not (self.running.any() and view.slot < self._limit) or (sent := self.policy.act(view)) is None:
            self._then(self._await_last_report)
            return
        self._then(partial(self._transmit, sent), self._end_some, self._ask_policy)
        if view.slot > clock.slot:  # silence until the report on the last schedule arrives
            silence = np.full((view.slot - clock.slot, view.scenario.n_aps, 1), -1)
            self._send_schedule(Arms(silence), counted=False)

    def _await_last_report(self) -> int | None:
        clock = self._aps.clock
        if self._view.slot >= _MOST_SLOTS:
            raise InputError(f"{self._name} has own_length but never stops. Return None from act().")
        if (turns := self._aps.uplink.turns) is not None:
            turns.take(clock.slot)
        self._then(self._finish)
        return clock.slot if clock.reported < clock.slot and self.running.any() else None

    def _finish(self) -> None:
        clock = self._aps.clock
        if (before := clock.reported) < clock.slot:
            self._aps.report(clock.slot)
        self._rounds += self._reports_since(before)
        self._view._hears_nothing = False
        if self._aps.scenario.moves and not self._has_served:
            raise self._only_trains()
        self._end(self.running.copy())

    def _transmit(self, sent: object) -> int | None:
        self._then(partial(self._count_round, self._aps.clock.reported, isinstance(sent, Arms | Weights)))
        if not isinstance(sent, Arms | Weights):
            return self._send_slot(sent)
        self._send_schedule(sent)
        return None

    def _count_round(self, reported_before: int, is_schedule: bool) -> None:
        view = self._view
        self._blind &= is_schedule and view.round == 0 and not view._read_ap_order
        self._rounds += 1 if is_schedule else self._reports_since(reported_before)
        view._waits = is_schedule and not self._declared_open
        view.round += 1

    def _send_schedule(self, schedule: Arms | Weights, counted: bool = True) -> None:
        aps, start = self._aps, self._aps.clock.slot
        sent = aps.radio.prepare(schedule, start)
        if (stop := start + len(sent.senders)) > self._limit:
            raise InputError(
                f"{self._name} would send slot {stop}, past the budget of {self._limit}"
                f"{' that the reports leave' * (aps.scenario.report_slots > 0)}. "
                "Send at most view.slots_left, or set own_length = True on the policy."
            )
        if aps.scenario.moves and len(sent.senders) > 1:
            raise self._only_trains()
        self._view._sent += [sent] * (not aps.scenario.moves)
        steps: list[_Step] = []
        for end in [*(mark for mark in self._marks if start < mark < stop), stop]:
            steps += partial(self._send_until, sent, end), partial(self._report_until, end, counted)
        self._then(*steps, partial(self._charge_turns, stop, counted))

    def _only_trains(self) -> InputError:
        return InputError(
            f"{self._name} only trains, and a user who moves needs Data too, slot by slot. Let periodic:policy=NAME "
            "train with it, or use tracker or neighbours."
        )

    def _send_until(self, sent: Sent, end: int) -> int:
        self._aps.send(sent, end)
        return end

    def _report_until(self, end: int, counted: bool) -> None:
        if due := self._aps.clock.due:
            self._aps.report(due, counted)
        self._aps.report(end, counted)
        self._mark()

    def _charge_turns(self, stop: int, counted: bool) -> None:
        if (turns := self._aps.uplink.turns) is not None:
            turns.take(stop, counted)

    def _send_slot(self, slot: object) -> int:
        aps, count = self._aps, self._aps.n_episodes
        if not isinstance(slot, Action | Probe | Lobes | Shapes | Data):
            raise InputError(
                f"{self._name}.act() returned a {type(slot).__name__}. "
                "Return an Action, a Probe, Lobes, Shapes, Data, Arms, Weights or None."
            )
        if self._declared_open:
            raise InputError(
                f"{self._name} is open_loop, so it must send Arms or Weights, not a {type(slot).__name__}."
            )
        self._has_served |= isinstance(slot, Action | Data)
        if isinstance(slot, Data):
            slot = self._order_data(slot)
        if isinstance(slot, Action):
            aps.act(spaces.checked_actions(aps.scenario, slot.actions, (count,)))
        elif isinstance(slot, Lobes):
            aps.compose(spaces.checked_list("lobes", slot.lobes, lobe_choices(aps.scenario), count))
        elif isinstance(slot, Shapes):
            aps.compose(spaces.checked_list("shapes", slot.shapes, shape_choices(aps.scenario), count))
        else:
            entries = spaces.checked_entries(slot.entries, (count, aps.scenario.n_aps), len(slot.menu))
            if slot.sure is not None:
                aps.excuse(checks.number("Probe.sure", slot.sure, 0, 1))
            aps.probe(entries, tuple(slot.menu), checks.number("Probe.load", slot.load, 1e-9, np.inf))
        if (last := aps.clock.last) is not None and not aps.scenario.moves:
            self._view._sent.append(last.asked.only(last.stop - 1) if isinstance(last.asked, SentArms) else last.asked)
        self._then(self._receive)
        return aps.clock.due

    def _order_data(self, data: Data) -> Probe | Lobes | Shapes:
        """Returns what the other episodes send."""
        aps = self._aps
        checked = checked_data(data, aps.scenario, aps.n_episodes)
        if not isinstance(data.otherwise, Probe | Lobes | Shapes | None):
            raise InputError(f"Data.otherwise must be a Probe, Lobes, Shapes or None, not {data.otherwise!r}.")
        aps.moving.order(aps.clock.slot, *checked)
        return data.otherwise or Probe(np.zeros((aps.n_episodes, aps.scenario.n_aps), int), SERVE_MENU)

    def _receive(self) -> None:
        self._aps.receive()
        self._mark()

    def _mark(self) -> None:
        if self._on_mark is not None and self._aps.clock.slot in self._marks:
            self._on_mark()

    def _reports_since(self, before: int) -> int:
        return -(-(self._aps.clock.reported - before) // self._aps.scenario.feedback_every)

    def _end_some(self) -> None:
        """End the episodes that the policy stops, and those whose last report has come."""
        if self._stops is not None:
            if self._declared_open:
                raise InputError(
                    f"{self._name} is open_loop, so the APs cannot know when to stop. Drop one of the two."
                )
            self._end(stopping(self.policy, self._view) & self.running)
        if (turns := self._aps.uplink.turns) is not None:
            self._end((turns.ends <= self._aps.clock.reported) & self.running)

    def _end(self, ending: np.ndarray) -> None:
        """Choose the beams of the episodes that are `ending` (E,), and charge them what has been spent so far."""
        if not ending.any():
            return
        if self.before_deciding is not None:
            self.before_deciding()
        aps = self._aps
        choice = choice_of(self.policy, self._view, aps, ending)
        self._choice = choice.where(ending, self._choice)
        if aps.scenario.has_angle:
            self.angles[ending] = chosen_angles(self.policy, self._view, aps, choice)[ending]
        self.reported[ending] = aps.clock.reported
        self._slots[ending] = self._sent[ending] = aps.clock.elapsed[ending]
        if (turns := aps.uplink.turns) is None:
            self._reports[ending], self._bits[ending] = self._rounds, aps.uplink.bits(aps.clock.slot)
        else:
            self._reports[ending], self._bits[ending] = turns.rounds[ending], turns.bits[ending]
            self._sent[ending] -= turns.airtime[ending]
        self.running &= ~ending

    def costs(self) -> Costs:
        """What the episodes have cost. After a sweep without feedback, each listener sends just its choice."""
        scenario, slots, rounds, bits = self._aps.scenario, self._slots, self._reports, self._bits
        if scenario.moves:
            data = self._aps.moving.serving.data
            return Costs(slots, rounds, slots + (EXACT_BITS - 1.0) * data["probes"], data["senders"].astype(float))
        if self.open_loop:
            slots = self._sent + np.minimum(rounds, 1) * self._listeners * scenario.report_slots
        if self._declared_open or (self._blind and self._aps.uplink.exact):
            rounds, bits = np.minimum(rounds, 1), np.minimum(rounds, 1) * choice_bits(scenario)
        return Costs(slots, rounds, bits, energy(self._view._sent, scenario, self._sent))
