"""Result rows as tables: for the terminal, and as CSV, Markdown and LaTeX in which users' text stays text."""

import csv
import io
import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

from hmbt_cli.output.differences import IDENTICAL, compared, is_identical
from hmbt_cli.output.results import Row, scenario_name, settings_of

Table = Sequence[Sequence[str]]
Columns = dict[str, Callable[[Row], str]]  # by their headers
# Each kind's mark, and what it means.
SIDE_INFORMATION = {
    "ap_order": ("*", "is told the APs' order of strength, which a user does not know."),
    "site": ("+", "knows where the site's past users stood."),
    "distance": ("\N{DEGREE SIGN}", "is told the user's distance. Set prior_range_m to tell it less."),
    "places": ("^", "knows where the APs hang. Set places_known=false to tell it less."),
}
_LINK_COLUMNS = {
    "outage_share": ("in outage", ".1%"),
    "recovery_s": ("recovery, s", ".3f"),
    "position_error_m": ("position error, m", ".2f"),
}
_FURTHER_COLUMNS = {
    "angle_mse": ("angle MSE", ".2e"),
    "rate": ("rate", ".2f"),
    "matched_share": ("matched share", ".3f"),
    "effective_rate": ("effective rate", ".2f"),
    "neighbours_accuracy": ("kNN accuracy", ".3f"),
    "neighbours_gain_ratio": ("kNN gain", ".3f"),
    **{f"best_in_top{k}": (f"Top-{k}/1", ".3f") for k in (2, 3, 5)},
    "top3": ("top 3", ".3f"),
    "within_1db": ("within 1 dB", ".3f"),
    "direction_error": ("direction error", ".2g"),
    "direction_bound": ("direction bound", ".2g"),
    "range_error": ("range error", ".1%"),
    "range_bound": ("range bound", ".1%"),
    "feedback_bits": ("bits", ".0f"),
    "energy": ("energy", ".0f"),
}
# What a narrow terminal may leave out, from the most wanted on.
OPTIONAL_COLUMNS = (
    "angle MSE",
    "kNN accuracy",
    "gain ratio",
    "kNN gain",
    "Top-3/1",
    "effective rate",
    "rounds",
    "rate",
    "matched share",
    "Top-2/1",
    "Top-5/1",
    "top 3",
    "within 1 dB",
    "bits",
    "energy",
    "range error",
    "direction error",
    "range bound",
    "direction bound",
    *(name for name, _ in _LINK_COLUMNS.values()),
)

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
} | {character: "\\" + character for character in "&%$#_{}"}


def grouped(rows: Sequence[Row], key: Callable[[Row], Hashable]) -> dict[Any, list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[key(row)].append(row)
    return groups


def with_interval(mean: float, interval: Sequence[float], signed: bool = False) -> str:
    form = "+.3f" if signed else ".3f"
    return f"{mean:{form}} [{interval[0]:{form}}, {interval[1]:{form}}]"


def label(row: Row) -> str:
    """The policy's spec, under the name of the algorithm that trained it, and the marks of its side information."""
    spec = row["algorithm"] + row["policy"].removeprefix("ppo") if "algorithm" in row else row["policy"]
    return spec + "".join(mark for mark, _ in _side_information([row]))


def _side_information(rows: Sequence[Row]) -> list[tuple[str, str]]:
    return [
        told for kind, told in SIDE_INFORMATION.items() if any(kind in row.get("side_information", ()) for row in rows)
    ]


def _stops(row: Row) -> bool:
    return row.get("slots_mean", row["slots"]) != row["slots"]


def _slots(row: Row) -> str:
    return f"{row['slots_mean']:.1f} ({row.get('slots_p95', '?')})" if _stops(row) else str(row["slots"])


def _held_columns(rows: Sequence[Row], forms: dict[str, tuple[str, str]]) -> Columns:
    def cell(key: str, form: str, row: Row) -> str:
        return format(row[key], form) if key in row else ""

    return {name: partial(cell, key, form) for key, (name, form) in forms.items() if any(key in row for row in rows)}


def _link_columns(rows: Sequence[Row]) -> Columns:
    def throughput(row: Row) -> str:
        return with_interval(row["throughput"], row["throughput_ci"]) if "throughput_ci" in row else ""

    return {"throughput [95%]": throughput} | _held_columns(rows, _LINK_COLUMNS)


def _training_columns(rows: Sequence[Row], users: int) -> Columns:
    columns: Columns = {
        "slots": _slots,
        "feedback rounds": lambda row: str(row["feedback_rounds"]),
        "accuracy [95%]": lambda row: _if_scored(row, with_interval(row["accuracy"], row["accuracy_ci"])),
        "gain ratio": lambda row: _if_scored(row, f"{row['gain_ratio']:.3f}"),
    }
    columns |= _held_columns(rows, _FURTHER_COLUMNS)
    if users > 1:
        columns[f"slots, {users} users"] = lambda row: str(_slots_for(row, users))
    return columns


def _moves(row: Row) -> bool:
    return "throughput" in row


def result_table(rows: Sequence[Row], users: int = 1, lead: Sequence[str] = ()) -> list[list[str]]:
    """A header and a line for each row. `lead` names the rows' keys to show first."""
    columns = _held_columns(rows, {key: (key, "") for key in lead}) | {"policy": label}
    if not all(map(_moves, rows)):
        columns |= _training_columns(rows, users)
    if any(map(_moves, rows)):
        columns |= _link_columns(rows)
    if any("difference" in row for row in rows):
        columns["paired difference [95%]"] = _difference
    return [list(columns), *([cell(row) for cell in columns.values()] for row in rows)]


def optional_columns(free: bool) -> tuple[str, ...]:
    """What a narrow terminal may leave out. Where the final beam is `free`, its own scores are the most wanted."""
    first = ("rate", "matched share") if free else ()
    return tuple(dict.fromkeys([*first, *OPTIONAL_COLUMNS]))


def for_terminal(table: Table) -> Table:
    """With a shorter header."""
    return [["rounds" if name == "feedback rounds" else name for name in table[0]], *table[1:]]


def _slots_for(row: Row, users: int) -> int:
    """A sweep serves all at once, a shared schedule one group of `n_users`, and any other one user."""
    if row["serves_all_users"]:
        return row["slots"]
    turns = row.get("turns", 1)
    return round(row.get("slots_mean", row["slots"]) / turns * -(-users // (row.get("n_users", 1) // turns)))


def _if_scored(row: Row, cell: str) -> str:
    return "unscored" if row.get("scored_episodes") == 0 else cell


def identical(row: Row) -> bool:
    """Whether the row's policy chose the beams of the one that it is compared with."""
    return "difference" in row and is_identical(row["difference"], row.get("scored_episodes", 0))


def _difference(row: Row) -> str:
    if "difference" not in row:
        return ""
    mean, *interval = row["difference"][compared(row["difference"])]
    return _if_scored(row, IDENTICAL if identical(row) else with_interval(mean, interval, signed=True))


def scenario_notes(rows: Sequence[Row], config: dict[str, Any]) -> list[str]:
    """The id and the keywords behind each scenario of a result file with this `config`."""
    lines = []
    for name, (row, *_) in grouped(rows, lambda row: row["scenario"]).items():
        if stored := config.get("scenarios", {}).get(name):
            varied, group = row.get("varied", {}), row.get("group")
            name = scenario_name(stored["env"], {k: v for k, v in settings_of(stored).items() if k not in varied})
            name = (f"{group} is " if group and group != name else "") + name
            name += f", over a grid of {', '.join(varied)}" * bool(varied)
        lines.append(f"Scenario: {name}.")
    return list(dict.fromkeys(lines))


def _reference_notes(rows: Sequence[Row]) -> Iterator[str]:
    references = grouped([row for row in rows if "difference" in row], lambda row: row["difference"].get("to"))
    for reference, group in references.items():
        whose = "each policy" if len(references) == 1 else ", ".join(dict.fromkeys(row["policy"] for row in group))
        score = " or ".join(dict.fromkeys(compared(row["difference"]) for row in group))
        yield f"The paired difference is the {score} of {whose} minus that of {reference}, episode by episode."
    if any(map(identical, rows)):
        yield "Identical means that the two chose the same beams in every episode."


def _outage_notes(rows: Sequence[Row]) -> Iterator[str]:
    scenarios = grouped(rows, lambda row: row.get("scenario"))
    for name, group in scenarios.items():
        counts = grouped(group, lambda row: (row.get("scored_episodes"), row.get("episodes"), row.get("outage")))
        for (scored, episodes, outage), same in counts.items():
            if outage and episodes and scored is not None:
                where = [name] * (len(scenarios) > 1) + [row["policy"] for row in same] * (len(counts) > 1)
                yield (
                    f"{', '.join(where)}{': ' * bool(where)}{outage:.1%} of the links are in outage, and "
                    f"{scored:,} of {episodes:,} episodes are scored. Accuracy and gain ratio leave out links "
                    "in outage; the rate covers all episodes."
                )


def _training_notes(rows: Sequence[Row]) -> list[str]:
    lines = list(_outage_notes(rows))
    if in_turn := list(dict.fromkeys(row["policy"] for row in rows if row.get("turns", 1) > 1)):
        lines.append(f"These take the users in turn, so their slots and rounds add up: {', '.join(in_turn)}.")
    if any(map(_stops, rows)):
        lines.append("Where a policy stops when it is sure, slots are the mean, with the 95th percentile in brackets.")
    if any("angle_mse" in row for row in rows):
        lines.append("The angle's MSE is in square radians.")
    if any("direction_bound" in row for row in rows):
        lines.append(
            "Errors of position are medians: of the direction's cosines, and of the range as a share of it. "
            "A bound is the median of the Cramér-Rao deviations for the beams that were sent."
        )
    if any("neighbours_accuracy" in row for row in rows):
        lines.append("kNN is nearest neighbours on the same probes, with k chosen on the past.")
        lines.append("Top-K/1 is the share of captures whose best beam is among the first K guesses.")
    if any("energy" in row for row in rows):
        lines.append("Bits are those that one user reports. Energy is in slots of one AP at power_dbm.")
    return lines


def notes(rows: Sequence[Row]) -> list[str]:
    """What a reader of the table must know."""
    lines = [*_reference_notes(rows), *_training_notes([row for row in rows if not _moves(row)])]
    if any(map(_moves, rows)):
        lines.append("An outage is a wait of over 10 ms for any data, and the recovery is the mean length of those.")
    lines += [f"{mark} {meaning}" for mark, meaning in _side_information(rows)]
    return lines + list(dict.fromkeys(f"{row['policy']}: {note}" for row in rows for note in row.get("notes", [])))


def as_csv(rows: Iterable[Sequence[Any]]) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(
        ["'" + cell if isinstance(cell, str) and re.match(r"[\t\r]|\s*[=+\-@]", cell) else cell for cell in row]
        for row in rows
    )
    return out.getvalue()


def markdown_text(text: str) -> str:
    """Escape what Markdown would interpret. Brackets are harmless unless they start a link."""
    text = " ".join(text.split()).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"[\\`*_|~$]|(?<=\])[(\[:]", r"\\\g<0>", text)


def as_markdown(table: Table, text_columns: int = 1) -> str:
    lines = [[markdown_text(cell) for cell in row] for row in table]
    lines.insert(1, ["---"] * text_columns + ["--:"] * (len(table[0]) - text_columns))
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def latex_text(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in " ".join(text.split()))


def as_latex(table: Table, text_columns: int = 1) -> str:
    """A tabular that needs no package."""
    header, *body = (" & ".join(map(latex_text, row)) + r" \\" for row in table)
    columns = "l" * text_columns + "r" * (len(table[0]) - text_columns)
    return "\n".join(
        [rf"\begin{{tabular}}{{{columns}}}", r"\hline", header, r"\hline", *body, r"\hline", r"\end{tabular}", ""]
    )
