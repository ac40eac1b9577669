"""`Session`: one episode of any policy, for a caller who sends the beams and measures the powers."""

import copy
import sys
import warnings
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hmbt_gym.belief.memory import check_memory
from hmbt_gym.channels.model import keys_of
from hmbt_gym.channels.strength import ScenarioWarning
from hmbt_gym.radio.beams import final_weights
from hmbt_gym.registry import DEFAULT_ENV, make_scenario
from hmbt_gym.scenario import Scenario
from hmbt_gym.session.aps import APs
from hmbt_gym.session.choice import Choice
from hmbt_gym.session.doubt import LevelWatch, ill_fit
from hmbt_gym.session.log import Log
from hmbt_gym.session.loop import Training
from hmbt_gym.session.meter import Meter
from hmbt_gym.session.policy import Policy, check_policy, needs_belief, runs_of, uses_belief
from hmbt_gym.session.rounds import Allowance, Round, next_round, write_powers
from hmbt_gym.session.streams import PolicyDraws, episode_rng
from hmbt_gym.session.transcript import Rows, Transcript
from hmbt_gym.utils import checks
from hmbt_gym.utils.checks import InputError


def _checked_scenario(scenario: Scenario | str) -> Scenario:
    scenario = make_scenario(scenario) if isinstance(scenario, str) else scenario
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"scenario must be a Scenario or an env id, not a {type(scenario).__name__}. An env has its own as "
            "env.unwrapped.scenario, and SB3Policy(model, env=env) brings its wrappers."
        )
    if not scenario.leakage:
        raise InputError("Beams without leakage have no weights that could be sent. Drop leakage=false.")
    return scenario


def _checked_order(ap_order: ArrayLike, scenario: Scenario) -> np.ndarray:
    order, shape = checks.finite_array("ap_order", ap_order, "iu"), (scenario.n_users, scenario.n_aps)
    if order.shape not in (shape, shape[1:]) or (np.sort(order) != np.arange(scenario.n_aps)).any():
        raise InputError(
            f"ap_order must list the APs 0 to {scenario.n_aps - 1} from strongest to weakest, for each user."
        )
    return np.broadcast_to(order, shape)


def _planned_slots(policy: Policy, played: Scenario, runs: int) -> int:
    """The slots that the budget holds, or 0 where only the policy can tell how many it will send."""
    if getattr(policy, "own_length", False) or getattr(policy, "stops", None) is not None:
        return 0
    return played.n_steps * (1 if getattr(policy, "open_loop", False) else runs)


def _silence(scenario: Scenario, count: int) -> Round:
    """Slots before the APs' clock starts, in which every user hears only noise."""
    weights = np.zeros((count, scenario.n_aps, scenario.rows, scenario.cols), np.complex64)
    return Round(weights, np.arange(-count, 0), np.ones((count, scenario.n_users), bool))


def _own_state(state: dict[str, Any], memo: dict[int, Any]) -> dict[str, Any]:
    """A copy of a session's attributes. It shares the scenario and the codebook, which never change."""
    scenario, codebook = state["_aps"].scenario, state["scenario"].words
    streams = sys.stdout, sys.stderr  # which a model's logger holds
    tables = *vars(scenario).values(), *scenario.built.values()
    for shared in (state["scenario"], scenario, *tables, codebook, *vars(codebook).values(), *streams):
        memo.setdefault(id(shared), shared)
    try:
        return copy.deepcopy(state, memo)
    except (TypeError, RuntimeError, ValueError, copy.Error) as error:
        raise InputError(
            f"This session cannot be copied, because its policy {type(state['_training'].policy).__name__} cannot "
            f"({error}). Give the policy a __deepcopy__ that shares what cannot be copied, such as an open file."
        ) from error


class Session:
    """The APs' side of one episode. It holds no channel: `ask` for beams, send them, and `tell` the powers.

    The scenario describes the arrays, what the belief expects, and the reports. The session rounds, delays and loses
    the powers as those keywords say, so on the simulator's powers it makes the simulator's choices.

    A policy that serves one user at a time takes several in turn, and `listening` says whose slot each is.

    Args:
        seed: with `episode`, gives the random choices of that episode of `evaluate`.
        late: the powers themselves arrive `feedback_delay` slots late. `tell` then takes those of the slots `awaited`.
        ap_order: (K,) or (U, K) the APs from strongest to weakest, for a policy that needs this side information.
        unit: of what `tell` takes, "linear" or "dbm". Linear powers are over the noise power, unless that is measured.
        noise_dbm: the noise power that goes with "dbm": one number, or (U,) one for each user.
        noise_slots: measure the noise power instead. The first `ask` gives so many silent slots, beside the budget.
        check_fit: warn if the powers do not fit the scenario, and widen the belief if their level is the cause.

    Examples:
        >>> from hmbt_baselines import Infomax
        >>> from hmbt_gym import Air
        >>> session = Session(Infomax(), "HMBTrainingSmall-v0")
        >>> testbed = Air(session.scenario, np.random.default_rng(0))
        >>> while (weights := session.ask()) is not None:
        ...     session.tell(testbed.powers(weights))
        >>> session.beams().shape
        (2, 1, 32)
    """

    def __init__(
        self,
        policy: Policy,
        scenario: Scenario | str = DEFAULT_ENV,
        seed: int = 0,
        episode: int = 0,
        *,
        late: bool = False,
        ap_order: ArrayLike | None = None,
        unit: str = "linear",
        noise_dbm: ArrayLike | None = None,
        noise_slots: int = 0,
        check_fit: bool = True,
    ) -> None:
        check_policy(policy)
        scenario, self._late = _checked_scenario(scenario), checks.flag("late", late)
        seed, episode = checks.whole("seed", seed, 0), checks.whole("episode", episode, 0)
        self.scenario, self._runs = scenario.without_channels(), range(runs_of(policy, scenario))
        self._meter = Meter(self.scenario, unit, noise_dbm, noise_slots)
        played = scenario if len(self._runs) == 1 else scenario.for_one_user()
        check_memory(played, len(self._runs), needs_belief(policy))
        self._aps = APs(played, len(self._runs), belief=needs_belief(policy), locating=True)
        self._aps.reset(keys_of(scenario, episode_rng(seed, "test", episode)))
        draws = PolicyDraws.of(seed, "test", [episode] * len(self._runs))
        order = (
            None if ap_order is None else _checked_order(ap_order, scenario).reshape(len(self._runs), -1, played.n_aps)
        )
        self._training = Training(policy, self._aps, draws, scenario.n_users, order)
        self._transcript, self._room = Transcript(self.scenario), Allowance(self._aps, scenario.n_users)
        self._room.check(self._meter.silent_slots + _planned_slots(policy, played, len(self._runs)))
        self._next: Round | None = None  # what `ask` will give, once the noise is known
        self._needed = 0  # the slots that the next report covers
        self._due: Rows | None = None  # what `tell` will take
        self._failure: str | None = None
        self._checks_fit = checks.flag("check_fit", check_fit) and not scenario.moves
        self._watch = None
        if self._checks_fit and needs_belief(policy):
            self._watch = LevelWatch(self._aps, self._training.records, self._transcript)
            self._training.before_deciding = self._watch.check
        self._advance()

    def _warn_of_doubts(self) -> None:
        doubts = [] if self._watch is None else self._watch.take_warnings()
        if self._next is None and self._checks_fit:
            chosen = not uses_belief(self._training.policy)
            doubts += filter(None, [ill_fit(self._aps, self._training.choice().words, chosen)])
        for doubt in doubts:
            warnings.warn(doubt, ScenarioWarning, stacklevel=3)

    def _advance(self) -> None:
        """Let the policy go on until it needs powers, or ends."""
        clock, kept, self._next = self._aps.clock, max(len(self._transcript), self._meter.silent_slots), None
        try:
            for needed in filter(None, self._training.steps()):
                upcoming = next_round(self._aps, self._runs, self._training.running, self._room, kept)
                clock.heard, self._needed = clock.slot, needed
                if len(upcoming.slots) or self._transcript.awaits(needed):
                    self._next = upcoming
                    return
        except BaseException as error:
            self._failure = repr(error)
            raise

    def copy(self) -> Self:
        """A session that goes on from here by itself, with a copy of the policy. Keep one to go back to."""
        return copy.deepcopy(self)

    __copy__ = copy  # a shallow one would share the belief

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        memo[id(self)] = twin = object.__new__(type(self))
        vars(twin).update(_own_state(vars(self), memo))
        return twin

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A worker may get arrays that are read-only, or that other workers share."""
        vars(self).update(_own_state(state, {}))

    def _check_ready(self, call: str) -> None:
        if self._failure is not None:
            raise InputError(f"The session has failed ({self._failure}). Save the log, and start a new Session.")
        if self._due is not None:
            raise InputError(f"Call tell() before {call}(): powers are still awaited. log.weights has the beams again.")

    def ask(self) -> np.ndarray | None:
        """The weights (T, K, rows, cols) of the slots up to the next report, or None once training is over.

        Each AP's weights have unit norm, or are zero where it is silent. It delivers the field sum(H * weights).
        """
        self._check_ready("ask")
        if (upcoming := self._next) is None:
            return None
        if self._meter.measuring:
            upcoming = _silence(self.scenario, self._meter.silent_slots)
        self._transcript.add(upcoming)
        self._due = self._transcript.take(self._needed if self._late else None)
        return upcoming.weights.copy()

    @property
    def awaited(self) -> np.ndarray:
        """The slots whose powers `tell` takes now, counted over all that `ask` has given."""
        return np.zeros(0, int) if self._due is None else self._due.numbers.copy()

    @property
    def listening(self) -> np.ndarray:
        """(len(awaited), U) whose powers count. The others are ignored."""
        return np.zeros((0, self.scenario.n_users), bool) if self._due is None else self._due.listening.copy()

    @property
    def noise_dbm(self) -> np.ndarray | None:
        """(U,) each user's noise power, as it was given or measured. None before that, and for linear powers."""
        return self._meter.noise_dbm

    def tell(self, powers: ArrayLike, lost: ArrayLike = False) -> None:
        """Take the powers (T,) or (T, U) of the slots that were asked for, in the session's `unit`.

        `lost` marks those that never arrived: one flag for all, or an array that broadcasts to `powers`.
        """
        if self._due is None:
            raise InputError("Call ask() before tell(): no powers are awaited.")
        if self.data is not None:
            raise InputError("This slot holds data, of which no power is reported. Call acknowledge(arrived).")
        silent = self._meter.measuring
        self._take(self._due, *self._meter.read(powers, lost, self._due.listening), silent)

    @property
    def data(self) -> tuple[int, float] | None:
        """The AP and the bit/s/Hz of the data, if that is what `ask` has just given for a user who moves."""
        awaits = self.scenario.moves and self._due is not None and not self._meter.measuring
        return self._aps.moving.sent_data(0, self._aps.clock.slot - 1) if awaits else None

    def acknowledge(self, arrived: bool) -> None:
        """Take whether the `data` arrived. It stands in the place of `tell`."""
        if self._due is None or self.data is None:
            raise InputError("No data awaits an answer. Where session.data is None, call tell() with the powers.")
        self._aps.moving.serving.data["arrived"] = checks.flag("arrived", arrived)
        self._take(self._due, np.zeros((1, 1)), np.zeros((1, 1), bool), False)

    def position_m(self) -> np.ndarray:
        """(2,) the APs' joint estimate of x and y for a user who moves, or NaN."""
        return self._aps.moving.positions_m()[0]

    def _take(self, due: Rows, ratios: np.ndarray, known: np.ndarray, silent: bool) -> None:
        numbers, slots, listening = due
        self._transcript.answer(numbers, ratios, known)
        self._due = None
        if silent:
            return
        write_powers(self._aps, self._runs, slots, listening, ratios)
        if known is not listening:
            rows, users = (listening & ~known).nonzero()
            self._aps.uplink.lose(slots[rows], users)
        self._advance()
        self._warn_of_doubts()

    def _choice(self, call: str) -> Choice:
        """With the users' axis first, and only if there are several."""
        self._check_ready(call)
        if self._next is not None and not (self._aps.clock.reported and uses_belief(self._training.policy)):
            raise InputError("Training is not over. Go on with ask() and tell() until ask() gives None.")
        links = (*self.scenario.users_axis, self.scenario.n_aps)
        return Choice(*(part.reshape(*links, *part.shape[3:]).copy() for part in self._training.choice()))

    def choose(self) -> np.ndarray:
        """The words (K,) or (U, K) that the APs settle on.

        Before the end, it gives what the belief favours so far, if the policy leaves the choice to the belief.
        """
        return self._choice("choose").words

    def beams(self) -> np.ndarray:
        """The weights (K, rows, cols) or (U, K, rows, cols) to set: free beams, or the words of `choose`."""
        choice = self._choice("beams")
        return final_weights(self.scenario, choice.words, choice.free_beams)

    def positions(self) -> np.ndarray:
        """(K, 3) or (U, K, 3) each AP's estimate of u, v and `range_m`: where its strongest path comes from."""
        return self._choice("positions").positions

    @property
    def log(self) -> Log:
        """All that has been asked and told so far."""
        log = self._transcript.log()
        return log._replace(weights=log.weights.copy())

    def save(self, path: str | Path) -> None:
        """Write `log` to an .npz file, which `hmbt_gym.load_log` reads."""
        self._transcript.log().save(path)
