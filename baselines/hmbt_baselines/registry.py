"""Policies by name: `hmb`, `hmb:buckets=32:rounds=6`, or a user's `package.module.Class:key=value`."""

import importlib
import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any

from hmbt_baselines.adaptive.constant import Constant
from hmbt_baselines.adaptive.greedy import Greedy
from hmbt_baselines.adaptive.hiepm import HiePM
from hmbt_baselines.adaptive.infomax import Infomax
from hmbt_baselines.adaptive.random_probes import Random
from hmbt_baselines.adaptive.stopping import Stopping
from hmbt_baselines.decoders import DECODERS, Decoded, NeighboursDecoder
from hmbt_baselines.hashed.agile_link import AgileLink
from hmbt_baselines.hashed.hmb import HMB
from hmbt_baselines.hashed.hmb_bayes import HMBBayes
from hmbt_baselines.hashed.hmb_blind import HMBBlind
from hmbt_baselines.hashed.hmb_hard import HMBHard
from hmbt_baselines.hashed.hmb_site import HMBSite
from hmbt_baselines.mobile.neighbours import Neighbours
from hmbt_baselines.mobile.periodic import Periodic
from hmbt_baselines.mobile.tracker import Tracker
from hmbt_baselines.search.coded import Coded
from hmbt_baselines.search.dft_pattern import DFTPattern
from hmbt_baselines.search.eimb import EIMB
from hmbt_baselines.search.exhaustive import Exhaustive, ExhaustiveDFT
from hmbt_baselines.search.fixed import Fixed
from hmbt_baselines.search.hierarchical import Hierarchical
from hmbt_baselines.search.sector_sweep import SectorSweep
from hmbt_baselines.search.two_phase import TwoPhase
from hmbt_gym import InputError, Policy
from hmbt_gym.utils import checks, format_assignments, named_path, parse_assignments, split_outside_quotes

BASELINES: dict[str, Callable[..., Policy]] = {
    "exhaustive": Exhaustive,
    "exhaustive-dft": ExhaustiveDFT,
    "dft-pattern": DFTPattern,
    "two-phase": TwoPhase,
    "hierarchical": Hierarchical,
    "sector-sweep": SectorSweep,
    "coded": Coded,
    "hiepm": HiePM,
    "agile-link": AgileLink,
    "eimb": EIMB,
    "hmb": HMB,
    "hmb-blind": HMBBlind,
    "hmb-hard": HMBHard,
    "hmb-bayes": HMBBayes,
    "hmb-site": HMBSite,
    "greedy": Greedy,
    "infomax": Infomax,
    "random": Random,
    "constant": Constant,
}
"""The baselines, by the names that `make_policy` and `hmbt bench --policies` take."""
MOBILE_BASELINES: dict[str, Callable[..., Policy]] = {
    "periodic": Periodic,
    "neighbours": Neighbours,
    "tracker": Tracker,
}
"""Those for a user who moves."""
_ON_TABLES_ONLY = {"fixed": Fixed}  # not among the `BASELINES`, each of which plays on an array
_EVERY_DECODER = DECODERS | {"neighbours": NeighboursDecoder}  # the `DECODERS` all work on an array
SHORTLIST = (
    "exhaustive",
    "exhaustive-dft",
    "two-phase",
    "hierarchical",
    "eimb",
    "hmb",
    "hmb-blind",
    "hmb-hard",
    "hmb-bayes",
    "greedy",
    "infomax",
    "random",
)
"""The baselines that `hmbt bench` shows unless it is told which."""


def parse_spec(spec: str) -> tuple[str, dict[str, Any]]:
    """Split `name:key=value:...`. A colon inside a value, as in a Windows path or in quotes, stays in it."""
    name, *options = split_outside_quotes(spec.strip(), r":(?=\s*[\w-]+\s*=)")
    if ":" in name:
        raise InputError(f"Cannot read the policy {spec!r}. Write name:key=value, or package.module.Class.")
    name = name.strip()
    return (name if "." in name else name.lower().replace("_", "-")), parse_assignments(options)


def format_spec(name: str, options: Mapping[str, Any]) -> str:
    """The inverse of `parse_spec`."""
    return ":".join([name, *format_assignments(options, separators=",=")])


def _continues(spec: str, rest: list[str]) -> int:
    """How many of the comma-separated parts `rest` belong to the last value of `spec`."""
    if "=" not in spec:
        return 0
    value = split_outside_quotes(spec, r":\s*[\w-]+\s*=")[-1].strip()
    for count in range(len(rest), 0, -1):
        joined = split_outside_quotes(",".join([value, *rest[:count]]), r":(?=\s*[\w-]+\s*=)")[0]
        if joined.count(",") == value.count(",") + count and named_path(joined):
            return count
    return int(bool(rest and re.match(r"\s*[+\-.]?\d", rest[0])))


def split_specs(text: str) -> list[str]:
    """Split specs at commas. One stays in a value that is in quotes, a list of numbers, or a path that exists."""
    specs, parts = [], split_outside_quotes(text, ",")
    while parts:
        spec = parts.pop(0)
        while count := _continues(spec, parts):
            spec, parts = ",".join([spec, *parts[:count]]), parts[count:]
        specs.append(spec.strip())
    return list(filter(None, specs))


def import_factory(name: str) -> Callable[..., Policy]:
    """The class that `package.module.Class` names."""
    module_name, _, attribute = name.rpartition(".")
    try:
        module = importlib.import_module(module_name)
    except Exception as error:  # whatever the user's module raises
        raise InputError(
            f"Cannot import {module_name!r} for the policy {name} ({type(error).__name__}: {error}). "
            "It must be installed, on PYTHONPATH or in the current folder."
        ) from error
    if not callable(getattr(module, attribute, None)):
        classes = [key for key, value in vars(module).items() if hasattr(value, "act")]
        raise InputError(f"{module_name} has no class {attribute!r}. {checks.suggest(attribute, classes)}")
    return getattr(module, attribute)


def make_policy(spec: str, known: Mapping[str, Callable[..., Policy]] = BASELINES) -> Policy:
    """Build the policy that `spec` names.

    `decoder=NAME` puts one of `DECODERS` on its schedule, and `stop=SURE` makes it `Stopping`, unless the policy's
    class takes that keyword itself.
    """
    (name, options), known = parse_spec(spec), {**known, **MOBILE_BASELINES, **_ON_TABLES_ONLY}
    factory = import_factory(name) if "." in name else known[checks.one_of("policy", name, known)]
    signature, decoder, sure = inspect.signature(factory), None, None
    if all(parameter.kind != parameter.VAR_KEYWORD for parameter in signature.parameters.values()):
        spelling = {key.lower(): key for key in signature.parameters}
        sure = None if "stop" in spelling else options.pop("stop", None)
        if "decoder" not in spelling and (chosen := options.pop("decoder", None)) is not None:
            kind = _EVERY_DECODER[checks.one_of("decoder", chosen, _EVERY_DECODER)]
            its_own = {key: options[key] for key in inspect.signature(kind).parameters if key in options}
            decoder = kind(**its_own)
            options = {key: value for key, value in options.items() if key in spelling or key not in its_own}
        options = {spelling.get(key, key): value for key, value in options.items()}
        checks.known_keys(options, dict.fromkeys([*signature.parameters, "decoder", "stop"]), f"{name} option")
    if factory is Periodic and isinstance(options.get("policy"), str):
        options["policy"] = make_policy(options["policy"], known)
    try:
        signature.bind(**options)
    except TypeError as error:
        raise InputError(f"{name}: {error}. Add it as {name}:key=value.") from None
    policy = factory(**options)
    if not any(callable(getattr(policy, method, None)) for method in ("act", "pick")):
        raise InputError(f"{name} is no policy: it needs a method act(self, view).")
    policy = policy if decoder is None else Decoded(policy, decoder)
    return policy if sure is None else Stopping(policy, sure)
