"""The policy `ppo`: a shipped agent that fits the scenario, or a user's."""

import json
import math
import warnings
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from hmbt_agents.config import ANY_SIZE, TrainConfig
from hmbt_gym import (
    MEASURED_ENV,
    MOBILE_ENV,
    InputError,
    Layout,
    Policy,
    Scenario,
    TableView,
    Transmission,
    View,
    menu_of,
)
from hmbt_gym.envs import SERVES, AnyScenario, Serves, spaces
from hmbt_gym.evaluation import channel_digest, has_met
from hmbt_gym.utils import checks

SHIPPED = Path(__file__).parent / "shipped"


class OutsideTrainingWarning(UserWarning):
    """An agent is used on a scenario unlike those that it was trained on."""


@cache
def _shipped_description(folder: Path) -> dict[str, Any]:
    return json.loads((folder / "agent.json").read_text(encoding="utf-8"))


def _menu_agent(scenario: Scenario) -> Path:
    if scenario.n_uavs or scenario.n_satellites:
        return SHIPPED / "igas"
    return SHIPPED / ("generic" if scenario.generic_prior else "default" if scenario.on_grid else "offgrid")


def _hardly_reports(scenario: Scenario) -> bool:
    """Whether users report only once or twice. No agent has learned to do without reports."""
    return scenario.feedback_every > 1 and scenario.n_steps <= 2 * scenario.feedback_every


def shipped_for(scenario: AnyScenario, deterministic: bool = False) -> Path:
    """The folder of the best shipped agent for a scenario.

    Those that compose codewords need to sample. For the likeliest action, a menu agent that has met the scenario
    is better. With only one or two reports, it is usually the less poor.
    """
    if not isinstance(scenario, Scenario):
        raise InputError(
            "No shipped agent knows your table. Run hmbt train with this --env and --set, and give ppo:path=DIR."
        )
    if scenario.moves:
        return SHIPPED / "mobile"
    if deterministic and not _unmet(scenario, _shipped_description(_menu_agent(scenario))):
        return _menu_agent(scenario)
    if scenario.n_users > 1:
        return SHIPPED / "codewords-users"
    if _hardly_reports(scenario):
        return _menu_agent(scenario)
    return SHIPPED / ("codewords-radio" if scenario.real_radio or Layout.of(scenario).waits else "codewords")


def assumed_keywords(keywords: dict[str, Any]) -> dict[str, Any]:
    """A scenario's `to_dict`, with the range that its APs are told as `range_m`."""
    return keywords | {"range_m": keywords["prior_range_m"] or keywords["range_m"]}


def _difference(key: str, value: Any, met: list[Any]) -> str | None:
    """How a keyword's value lies outside those that an agent has `met`, if it does."""
    serves = SERVES.get(key, Serves.BETWEEN)  # of the beam's SNR, which is no keyword
    if serves is Serves.ANY or value in met:
        return None
    if serves is Serves.NO_LESS and (value or math.inf) >= min(limit or math.inf for limit in met):
        return None
    if serves is not Serves.BETWEEN or None in (value, *met):
        return f"{key}={value}"
    low, high = np.min(met), np.max(met)
    if low - 1e-6 <= np.min(value) and np.max(value) <= high + 1e-6:
        return None
    return f"{key.removeprefix('beam_')}={_span(value)} (trained on {_span(met)})"


def _span(values: Any) -> str:
    return " to ".join(f"{end:.3g}" for end in sorted({np.min(values), np.max(values)}))


def _unmet(scenario: Scenario, description: dict[str, Any]) -> dict[str, str]:
    """Each keyword whose value no scenario of an agent's description has, in words."""
    default = Scenario().to_dict()
    trained = [assumed_keywords(default | one) for one in description["trained_on"]]
    asked = assumed_keywords(scenario.to_dict()) | {"beam_snr_db": scenario.beam_snr_db}
    if scenario.moves:  # its agents do not see the clock
        del asked["budget"]
    if scenario.channels is not None:
        for key in ("placement", "prior", "range_m", "n_paths", "rician_k_db"):  # the channels settle these
            del asked[key]
    found = {key: _difference(key, value, [one[key] for one in trained]) for key, value in asked.items()}
    return {key: difference for key, difference in found.items() if difference}


def outside_training(scenario: Scenario, description: dict[str, Any]) -> list[str]:
    """How a scenario differs from all those in an agent's description."""
    in_room = scenario.moves and scenario.route_step_m is None  # a policy's view withholds the room like a file
    strangers = scenario.channels is not None and not in_room
    strangers = strangers and channel_digest(scenario) not in description["channel_digests"]
    unsited = scenario.site is not None and not any(one.get("site") for one in description["trained_on"])
    return [*_unmet(scenario, description).values(), *["these channels"] * strangers, *["a site's prior"] * unsited]


def _has_met(scenario: Scenario, description: dict[str, Any]) -> bool:
    """Whether it was trained on scored users. An agent without `met_users` knows only its files and their splits."""
    met = description.get("met_users", {})
    if has_met(scenario, met):
        return True
    if channel_digest(scenario) not in set(description["channel_digests"]) - set(met):
        return False
    trained = [Scenario().to_dict() | one for one in description["trained_on"]]
    wanted = ("train", scenario.split_seed, scenario.test_share)
    return scenario.split != "test" or any((t["split"], t["split_seed"], t["test_share"]) != wanted for t in trained)


def _menu(description: dict[str, Any]) -> tuple[Any, ...]:
    """What the agent's actions stand for."""
    first = description["trained_on"][0]
    return menu_of(Scenario(**{key: first[key] for key in ("n_users", "menu") if key in first}, memory_limit_gb=1e6))


def _for_many_users(description: dict[str, Any]) -> bool:
    return any(one.get("n_users", 1) > 1 for one in description["trained_on"])


class Agent(Policy):
    """A trained agent: the one in the folder `path`, the shipped one of that `name`, or else the best shipped one.

    `deterministic` takes the likeliest action rather than a sample; by default, as the agent's config says.
    """

    def __init__(
        self, path: str | Path | None = None, deterministic: bool | None = None, name: str | None = None
    ) -> None:
        if name is not None:
            if path is not None:
                raise InputError("path and name each say which agent plays. Give one of them.")
            path = SHIPPED / checks.one_of("shipped agent", name, sorted(one.name for one in SHIPPED.iterdir()))
        self.path = None if path is None else Path(path).expanduser()
        self.deterministic = None if deterministic is None else checks.flag("deterministic", deterministic)
        self._loaded: dict[Path, tuple[Policy, dict[str, Any]]] = {}
        self._rngs: object = None  # of the episodes that it is playing
        self._table: object = None  # the last one that it was checked on
        if self.path is not None:
            self._load(self.path)

    def _load(self, folder: Path) -> tuple[Policy, dict[str, Any]]:
        from hmbt_agents.sb3.adapter import SB3Policy
        from hmbt_agents.storage import load_agent

        if folder not in self._loaded:
            network, description = load_agent(folder)
            as_trained = TrainConfig.from_dict(description["config"]).deterministic
            policy = SB3Policy(network, as_trained if self.deterministic is None else self.deterministic)
            policy.menu, policy._heeds_wrappers = _menu(description), False
            self._loaded[folder] = policy, description
        return self._loaded[folder]

    @property
    def serves_many_users(self) -> bool:  # type: ignore[override]
        """An agent that was trained on one user takes several in turn."""
        return self.path is None or _for_many_users(self._load(self.path)[1])

    @property
    def algorithm(self) -> str:
        """The one that trained it."""
        return "ppo" if self.path is None else TrainConfig.from_dict(self._load(self.path)[1]["config"]).algorithm

    def folder(self, scenario: AnyScenario) -> Path:
        """The folder of the agent that plays this scenario."""
        return self.path or shipped_for(scenario, bool(self.deterministic))

    def act(self, view: View) -> Transmission | None:
        if view.round == 0 or view.rngs is not self._rngs:  # another policy may have sent the first slots
            self._rngs = view.rngs
            self._acting, description = self._load(self.folder(view.scenario))
            self._check(view.scenario, description)
        return self._acting.act(view)

    def pick(self, view: TableView) -> int:
        """On a table, the next probe of an agent that was trained on it."""
        policy, description = self._load(self.folder(view._scenario))
        if view._scenario is not self._table:
            if description["config"]["env"] != MEASURED_ENV:
                raise InputError(f"The agent in {self.path} was trained on an array. Train one on this table.")
            if has_met(view._scenario, description.get("met_users", {})) and view._scenario.split == "test":
                warnings.warn(
                    "The agent has met some of these captures in training. Keep its split_seed.", stacklevel=2
                )
            self._table = view._scenario
        return policy.pick(view)  # type: ignore[attr-defined]

    def _check(self, scenario: Scenario, description: dict[str, Any]) -> None:
        name, shape = self.folder(scenario).name, description["shape"]
        if description["config"]["env"] == MEASURED_ENV:
            raise InputError(f"The agent {name!r} was trained on a table. Score it on {MEASURED_ENV}.")
        if self.path is None and _hardly_reports(scenario):
            message = "With only one or two reports, ppo may score below random actions. Use infomax or designed."
            warnings.warn(message, OutsideTrainingWarning, stacklevel=2)
        if (shape["action"] == "serve") != scenario.moves:
            mend = f"Use {MOBILE_ENV}" if shape["action"] == "serve" else "Let periodic train with it"
            raise InputError(f"The agent {name!r} is for users who {'stand' if scenario.moves else 'move'}. {mend}.")
        if shape["network"] not in ANY_SIZE and shape["action"] != scenario.action:
            raise InputError(f"The agent {name!r} was trained with action={shape['action']!r}. Set that here too.")
        if scenario.n_users == 1 and _for_many_users(description) and shape["network"] not in spaces.LISTS:
            raise InputError(f"The agent {name!r} was trained on several users, whose features differ. Set n_users.")
        if (
            shape["network"] not in ANY_SIZE
            and shape["action"] not in spaces.LISTS
            and _menu(description) is not menu_of(scenario)
        ):
            raise InputError(f"The agent {name!r} was trained on another menu. Set the menu that its config has.")
        if differences := outside_training(scenario, description):
            message = f"The agent {name!r} was not trained on {', '.join(differences)}."
            warnings.warn(message, OutsideTrainingWarning, stacklevel=2)
        if _has_met(scenario, description):
            message = f"The agent {name!r} has met these users in training. Score it with split=test, same split_seed."
            warnings.warn(message, UserWarning, stacklevel=2)


def trained_by(algorithm: str, path: str | Path, deterministic: bool | None = None) -> Agent:
    """The agent in `path`, under its algorithm's name."""
    if (agent := Agent(path, deterministic)).algorithm != algorithm:
        raise InputError(f"The agent in {path} was trained by {agent.algorithm}. Name it {agent.algorithm}:path=.")
    return agent
