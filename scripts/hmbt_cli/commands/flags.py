"""Flags that take several values, and help that lists what may be given. Nothing heavy is imported up front."""

import re
from collections.abc import Iterable
from dataclasses import fields
from typing import Any

from typer.core import TyperCommand

_ASSIGNING_FLAGS = ("--set", "--hyper")
_POLICY_FLAGS = ("--policies", "--policy")


def _continues(flag: str, word: str) -> bool:
    """Whether `word`, which follows a value of `flag`, is another."""
    assignment = re.match(r"\s*([\w-]+)\s*=", word)
    if word.startswith("-") or flag in _POLICY_FLAGS:
        return not word.startswith("-") and not assignment
    if assignment and flag == "--hyper":  # an env keyword is one wherever it stands
        from hmbt_gym import MeasuredScenario, Scenario
        from hmbt_gym.utils import plain_key

        return plain_key(assignment[1]) not in {field.name for field in (*fields(Scenario), *fields(MeasuredScenario))}
    return bool(assignment) and flag in _ASSIGNING_FLAGS


def repeat_flags(words: Iterable[str]) -> list[str]:
    """`--set a=1 b=2` as `--set a=1 --set b=2`, since Click gives a flag one value."""
    spelled: list[str] = []
    flag, has_value = "", True
    for word in words:
        if not has_value:
            has_value = True
        elif flag and _continues(flag, word):
            spelled.append(flag)
        else:
            flag, equals, _ = word.partition("=")
            flag = flag if flag in _ASSIGNING_FLAGS + _POLICY_FLAGS else ""
            has_value = bool(equals) or not flag
        spelled.append(word)
    return spelled


def with_bare_switches(command: Any, parent: Any = None) -> Any:
    """`command`, whose help shows no value beside a switch. Typer 0.29 puts `<bool>` there, which cannot be typed."""
    context = command.context_class(command, parent=parent, **command.context_settings)
    for parameter in command.get_params(context):
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    for inner in getattr(command, "commands", {}).values():
        with_bare_switches(inner, context)
    return command


def _choices(parameters: set[str | None]) -> dict[str, Iterable[str]]:
    """What a command with these parameters may be given, from the registries themselves."""
    import inspect

    from hmbt_agents import ALGORITHMS, POLICIES, SPACES, TrainConfig
    from hmbt_gym import ENVS, MEASURED_ENV, MeasuredScenario, Scenario
    from hmbt_gym.utils import format_assignments

    def with_options(name: str) -> str:
        options = ", ".join(inspect.signature(POLICIES[name]).parameters)
        return f"{name}({options})" if options else name

    lists: dict[str, tuple[str, Iterable[str]]] = {
        "policies": ("Policies, with their options (name:key=value)", [*map(with_options, POLICIES), "fixed"]),
        "policy": ("Policies that can be tuned", [*SPACES, "ppo"]),
        "algorithm": ("Algorithms (--algo)", ALGORITHMS),
        "env": ("Ids (--env)", [*ENVS, MEASURED_ENV]),
        "settings": (
            "Keywords (--set), with their defaults",
            format_assignments({field.name: field.default for field in fields(Scenario)}),
        ),
        "tables": (f"Keywords of {MEASURED_ENV}", [field.name for field in fields(MeasuredScenario)]),
        "hyper": ("Training settings (--hyper)", [field.name for field in fields(TrainConfig)]),
    }
    wanted = parameters | ({"policies", "env", "settings"} if "scheduler" in parameters else set())
    wanted |= {"tables"} if "settings" in wanted else set()
    return dict(entry for name, entry in lists.items() if name in wanted)


class ScenarioCommand(TyperCommand):
    """A command that takes a scenario or policies. Its own help, not that of `hmbt`, loads the lists of them."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        return super().parse_args(ctx, repeat_flags(args))

    def format_help(self, ctx: Any, formatter: Any) -> None:
        super().format_help(ctx, formatter)
        for title, names in _choices({parameter.name for parameter in self.params}).items():
            lines = [" "]
            for name in names:
                if len(lines[-1]) + len(name) + 2 > formatter.width:
                    lines.append(" ")
                lines[-1] += f"  {name}"
            formatter.write("\n".join([f" {title}", *lines, "\n"]))
