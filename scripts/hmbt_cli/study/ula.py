"""The study's section on the benchmark of one long linear array, and the rates that were published for it."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hmbt_agents import make_policy
from hmbt_cli.output.tables import as_markdown, grouped
from hmbt_cli.study.setup import SEED, Data, Rows, Setup, noted
from hmbt_gym import Air, Result, Scenario, evaluate, make_scenario
from hmbt_gym.evaluation import mean_interval

# Rates in bit/s/Hz of Zhou, Wu, You, Zhou and Shi, "Near-field Beam Training with Sparse DFT Codebook" (IEEE
# Transactions on Communications 73(6), 2025), read from the drawing of Fig. 9. A key is (name, beam, slots, reports).
SNRS_DB = (21, 25, 31, 35, 39)
PUBLISHED = {
    ("their matched beam", "matched", "", ""): (6.99, 8.31, 10.30, 11.63, 12.96),
    ("their exhaustive search", "word", "1632", "1"): (6.42, 7.74, 9.74, 11.07, 12.40),
    ("their scheme", "word", "50", "3"): (5.98, 7.61, 9.66, 10.99, 12.32),
}
_EPISODES = 2000
_DOUBT_DB = 10
_OFFSETS_DB = (-10, -5, 0, 5, 10)  # of the SNR that is told, from the true one
_THIRD = {"budget": 16, "belief": "precise"}  # so few slots repay the precise belief


class Case(NamedTuple):
    """One line of a table. A tuned policy is tuned at the lowest SNR, where the schemes differ most."""

    table: str
    spec: str
    keywords: dict[str, Any]
    tuned: bool = False


def _cases(setup: Setup) -> list[Case]:
    word = {"final_beam": "word"}
    ours = [final | {"feedback_every": every} for every in (17, 1) for final in (word, {})]
    cases = [
        Case("told", "exhaustive", word),
        Case("told", "two-phase", word, tuned=True),
        Case("told", "dft-pattern:reach=0", {}),
        Case("told", "dft-pattern", {}, tuned=True),
        *(Case("told", "infomax", keywords) for keywords in ours),
        *(Case("doubt", "infomax", keywords | {"snr_doubt_db": _DOUBT_DB}) for keywords in ours),
        *(Case("third", "infomax", _THIRD | {"feedback_every": every}, tuned=True) for every in (6, 1)),
    ]
    quick = [Case(case.table, case.spec, case.keywords | {"cols": 32}) for case in cases[::4]]
    return setup.pick(cases, quick)


class Misjudged(Air):
    """The air of the `true` scenario, for APs that were `told` another SNR. Scores are those of the true SNR."""

    def __init__(self, true: Scenario, told: Scenario, rng: np.random.Generator) -> None:
        super().__init__(true, rng)
        self._scale = 10 ** ((true.beam_snr_db - told.beam_snr_db) / 20)

    def channels(self) -> np.ndarray:
        return np.asarray(super().channels() * self._scale)


def misjudging(spec: str, true: Scenario, offset_db: float, episodes: int) -> Result:
    """The episodes of `true`, played by APs that take its SNR to be `offset_db` higher."""
    told = true.replace(snr_db=true.beam_snr_db + offset_db)
    return evaluate(make_policy(spec), told, episodes, SEED, medium=partial(Misjudged, true))


def _measure(setup: Setup, spec: str, scenario: Scenario, **tags: Any) -> dict[str, Any]:
    """Under doubt each user is played at every offset, and counts once in the interval."""
    episodes = setup.pick(_EPISODES // (len(_OFFSETS_DB) if scenario.snr_doubt_db else 1), 4)
    with noted(spec, **tags, final_beam=scenario.final_beam, episodes=episodes) as row:
        if scenario.snr_doubt_db:
            results = [misjudging(spec, scenario, offset_db, episodes) for offset_db in _OFFSETS_DB]
            row["by_offset_db"] = {offset: one.rate for offset, one in zip(_OFFSETS_DB, results, strict=True)}
        else:
            results = [evaluate(make_policy(spec), scenario, episodes, SEED)]
        row["rate"], *row["rate_ci"] = mean_interval(np.mean([result.values("rate") for result in results], axis=0))
        row["perfect_rate"] = float(results[0].perfect_rate.mean())
        row |= {"slots": results[0].slots, "feedback_rounds": results[0].feedback_rounds}
    return row


def ula(setup: Setup) -> Rows:
    rows = []
    for line, case in enumerate(_cases(setup)):
        spec = case.spec
        for snr_db in setup.pick(SNRS_DB, SNRS_DB[:1]):
            scenario = make_scenario("HMBTrainingULA-v0", snr_db=snr_db, **case.keywords)
            if case.tuned and snr_db == SNRS_DB[0]:
                spec = setup.tuned(case.spec, scenario)
            rows.append(_measure(setup, spec, scenario, table=case.table, line=line, name=case.spec, snr_db=snr_db))
    return rows


def _cells(rows: Rows, show: Any) -> list[str]:
    at = {row["snr_db"]: show(row) for row in rows}
    return [at.get(snr_db, "") for snr_db in SNRS_DB]


def _line(rows: Rows) -> list[str]:
    first, most = rows[0], {key: str(max(row[key] for row in rows)) for key in ("slots", "feedback_rounds")}
    rates = _cells(rows, lambda row: f"{row['rate']:.2f} ± {row['rate_ci'][1] - row['rate']:.2f}")
    return [first["name"], first["final_beam"], *most.values(), *rates]


def ula_facts(data: Data) -> dict[str, Any]:
    """The page's tables, each under the published rates that it is to be held against."""
    header = ["policy", "final beam", "slots", "reports", *(f"{snr_db} dB" for snr_db in SNRS_DB)]
    *references, scheme = ([*names, *(f"{rate:.2f}" for rate in rates)] for names, rates in PUBLISHED.items())
    lines = {
        table: list(grouped(rows, lambda row: row["line"]).values())
        for table, rows in grouped(data["ula"], lambda row: row["table"]).items()
    }
    matched = [
        "our matched beam",
        "matched",
        "",
        "",
        *_cells(lines["told"][0], lambda row: f"{row['perfect_rate']:.2f}"),
    ]
    above = {"told": [*references, scheme, matched], "doubt": [scheme], "third": [scheme]}
    weakest = [rows[0] for rows in lines["doubt"]]
    by_offset = [
        ["final beam", "reports", *(f"told {offset_db:+} dB" for offset_db in _OFFSETS_DB)],
        *(
            [row["final_beam"], str(row["feedback_rounds"]), *(f"{rate:.2f}" for rate in row["by_offset_db"].values())]
            for row in weakest
        ),
    ]
    return {table: as_markdown([header, *above[table], *map(_line, lines[table])], 2) for table in above} | {
        "by_offset": as_markdown(by_offset),
        "episodes": lines["told"][0][0]["episodes"],
        "doubting_episodes": weakest[0]["episodes"],
    }
