"""Which columns and axes of a table are powers, and which are groups."""

import json
import warnings
from decimal import Decimal

import numpy as np
import pytest

from hmbt_gym import MEASURED_ENV, InputError, MeasuredScenario, ScenarioWarning

pytestmark = pytest.mark.filterwarnings("error")
RNG = np.random.default_rng(0)
DBM, PASSES = RNG.normal(-70, 6, (60, 8)).round(2), np.arange(60) // 5
BEAMS = [f"beam_{n}" for n in range(8)]
OTHERS = {
    "distance_m": RNG.uniform(2, 12, 60).round(2),
    "time_s": RNG.uniform(0.1, 0.2, 60).cumsum().round(3),
    "angle": RNG.uniform(-90, 90, 60).round(1),
    "best_beam": DBM.argmax(1),
    "": RNG.permutation(900)[:60],
}


def read(**keywords):
    """The probes and the candidates in dBm, in the table's order."""
    played = MeasuredScenario(**keywords, past_share=0.2, split_seed=1).tables
    order = MeasuredScenario(probes=DBM, past_share=0.2, split_seed=1).tables
    rows = [np.isclose(10 ** (DBM / 10), row, atol=0).all(1).argmax() for part in order[:2] for row in part.probes]
    return [10 * np.log10(np.vstack([played[0][kind], played[1][kind]]))[np.argsort(rows)] for kind in (0, 1)]


def same(found, wanted=DBM, atol=1e-6):
    np.testing.assert_allclose(found, wanted, atol=atol)


@pytest.fixture
def saved(tmp_path):
    def save(names, *columns, name="t.csv"):
        rows = [names] * bool(names) + np.column_stack(columns).tolist()
        (tmp_path / name).write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
        return str(tmp_path / name)

    return save


class Frame:
    """What a data frame of pandas or Polars offers."""

    def __init__(self, columns):
        self.columns, self._values = list(columns), list(columns.values())

    def __array__(self, dtype=None, copy=None):
        return np.array(self._values, object).T


@pytest.mark.parametrize("name", OTHERS)
@pytest.mark.parametrize("form", ["named", "lettered", "numbered", "bare", "array", "frame"])
def test_a_column_that_is_no_beam_is_left_out_and_named(saved, name, form):
    place = 0 if form == "named" else 3
    names = {"lettered": list("abcdefgh"), "bare": []}.get(form, BEAMS)
    names = [f"V{n}" for n in range(9)] if form == "numbered" else names and [*names[:place], name, *names[place:]]
    table = np.insert(DBM, place, OTHERS[name], axis=1)
    given = {"array": table, "frame": Frame(dict(zip(names, table.T, strict=False)))}.get(form)
    with pytest.warns(ScenarioWarning, match=f"Left out of .*: the column ({place}|'{name}'|'V3') "):
        same(read(probes=saved(names, table) if given is None else given)[0])


def test_a_column_like_powers_goes_by_its_name(saved):
    noise = RNG.normal(-75, 1, 60)
    for names in (BEAMS, list("abcdefgh")):
        with pytest.warns(ScenarioWarning, match="'noiseFloor'"):
            same(read(probes=saved([*names, "noiseFloor"], DBM, noise))[0])


def test_what_is_ambiguous_is_asked(saved):
    linear = 10 ** (DBM / 10)
    for column in ("distance_m", "angle"):
        with pytest.raises(InputError, match=r"column 2 .* probe_columns='0\.\.1,3\.\.8'"):
            MeasuredScenario(probes=np.insert(linear, 2, OTHERS[column], axis=1), unit="linear")
    with pytest.raises(InputError, match=r"8 like 'beam_0' and 4 like 'phase_0'.*'beam_0\.\.beam_7'"):
        MeasuredScenario(probes=saved([*BEAMS, *(f"phase_{n}" for n in range(4))], DBM, RNG.uniform(0, 6, (60, 4))))
    with pytest.warns(ScenarioWarning, match="column 8 is nearly always the strongest"):
        assert MeasuredScenario(probes=np.c_[DBM, DBM.max(1) + 3]).n_beams == 9
    with pytest.warns(ScenarioWarning, match="column 0 only rises"):
        MeasuredScenario(probes=np.c_[OTHERS["time_s"], 1e9 * linear], unit="linear")


@pytest.mark.parametrize("seed", range(20))
def test_plain_powers_are_never_touched(seed):
    warnings.filterwarnings("ignore", ".*among the past ones")  # as rounded powers of few beams are by chance
    rng = np.random.default_rng(seed)
    dbm = rng.normal(-70, 6, (60, 2 + seed)) + rng.normal(0, seed, (60, 1)) + rng.normal(0, 2, 2 + seed)
    dbm = np.maximum(dbm.round(seed % 3), -100)
    past, scored, _ = MeasuredScenario(
        probes=10 ** (dbm / 10) if seed % 2 else dbm, unit=("dBm", "linear")[seed % 2], split_seed=2, past_share=0.5
    ).tables
    same(np.sort(10 * np.log10(np.vstack([past.probes, scored.probes])), axis=0), np.sort(dbm, axis=0))


@pytest.mark.parametrize("columns", ["beam_*", "BEAM_0..beam_7", "1..8", BEAMS, range(1, 9), "beam_0,2..8"])
@pytest.mark.parametrize("keyword", ["probe_columns", "beam_columns"])
def test_columns_can_be_named(saved, keyword, columns):
    same(read(probes=saved(["x", *BEAMS], OTHERS["angle"], DBM), **{keyword: columns})[1])


def test_one_file_may_hold_probes_candidates_and_groups(saved, hmbt, tmp_path):
    path = saved(["pass", *(f"pn{n}" for n in range(4)), *BEAMS], PASSES, DBM[:, :4] + 1, DBM)
    with pytest.warns(ScenarioWarning, match="several kinds"):
        MeasuredScenario(probes=path, group_column="pass")
    own = MeasuredScenario(probes=path, probe_columns="pn*", beam_columns="beam_*", group_column="pass")
    apart = MeasuredScenario(probes=DBM[:, :4] + 1, beams=DBM, groups=[f"{n:.1f}" for n in PASSES])
    assert (own.tables.digest, own.same_beams) == (apart.tables.digest, False)
    keywords = f"probes={path}", "probe_columns=1,2,3,4", "beam_columns=beam_*", "group_column=pass"
    assert "kNN accuracy" in hmbt(
        "bench",
        "--env",
        MEASURED_ENV,
        "--set",
        *keywords,
        "--policies",
        "fixed",
        "--json",
        "b.png.json",
        "--episodes",
        4,
    )
    assert json.loads((tmp_path / "b.png.json").read_text())["config"]["scenario"]["probe_columns"] == [1, 2, 3, 4]
    with pytest.raises(InputError, match=r"probe_columns names 'dft\*'.*'pn0'"):
        MeasuredScenario(probes=path, probe_columns="dft*")


def test_two_files_are_matched_by_their_names_and_their_index(saved):
    past = saved(BEAMS, DBM[:30])
    turned = MeasuredScenario(probes=saved(BEAMS[::-1], DBM[30:, ::-1], name="new.csv"), past_probes=past)
    same(10 * np.log10(turned.tables.played.probes), DBM[30:])
    files = [saved(["", *BEAMS], rows, DBM[rows], name=f"{rows[0]}.csv") for rows in (np.r_[:60], np.r_[59:-1:-1])]
    with pytest.raises(InputError, match="different orders"):
        MeasuredScenario(probes=files[0], beams=files[1], probe_columns="b*", beam_columns="b*")


def test_axes(saved):
    with pytest.warns(ScenarioWarning, match="transposed, set axes='beams,captures'"):
        MeasuredScenario(probes=RNG.normal(-70, 5, (30, 90)))
    same(read(probes=DBM.T, axes="beams,captures")[0])
    same(read(probes=saved(["beam", *(f"t{n}" for n in range(60))], BEAMS, DBM.T), axes="beams,captures")[0])
    same(read(probes=DBM[:, None])[0])
    grid = DBM.reshape(60, 2, 4).transpose(1, 0, 2)
    same(read(probes=DBM, beams=grid, beam_axes="beams,captures,beams")[1])
    with pytest.raises(InputError, match="Say what its axes are"):
        read(probes=grid)
    by_axis = MeasuredScenario(probes=DBM.reshape(12, 5, 8).swapaxes(0, 2), axes="beams,captures,groups")
    same(
        np.sort(by_axis.tables.past.probes, 0), np.sort(MeasuredScenario(probes=DBM, groups=PASSES).tables[0][0], 0), 0
    )


def test_number_types():
    same(read(probes=[[Decimal(str(value)) for value in row] for row in DBM])[0])
    same(read(probes=np.rec.fromarrays(DBM.T, names=BEAMS))[0])
    same(read(probes=(DBM - 400).astype(np.float32))[0], DBM - 400, 1e-3)
    same(read(probes=DBM.round().astype(np.int8))[0], DBM.round())
    fields = (10 ** (DBM / 20) * np.exp(1j * DBM)).astype(np.complex64)
    same(read(probes=fields * fields.conj(), unit="linear")[0], atol=1e-4)
    with pytest.raises(InputError, match="complex"):
        read(probes=fields, unit="linear")


def test_gaps():
    gaps = np.arange(DBM.size).reshape(DBM.shape) % 11 == 0
    marked = np.where(gaps, -99.9, DBM)
    for keywords in ({"probes": np.ma.array(DBM, mask=gaps)}, {"probes": marked.astype("f4"), "missing": -99.9}):
        same(read(**keywords)[0], np.where(gaps, np.nan, DBM), 1e-4)
    with pytest.warns(ScenarioWarning, match="1 of 61 rows"):
        MeasuredScenario(probes=np.vstack([DBM, np.full(8, np.nan)]))


@pytest.mark.parametrize(
    "lines",
    [
        [",pass", *(f"{row},{label}" for row, label in enumerate(PASSES))],
        [f"{row % 20}\t{label}" for row, label in enumerate(PASSES)],
        [f"{row}   {label}" for row, label in enumerate(PASSES)],
        ["file;pass;site", *(f"{row}.bin;{label};roof" for row, label in enumerate(PASSES))],
        ['"x"', *(f'"{row}","{label}"' for row, label in enumerate(PASSES))],
        [f"day {label}" for label in PASSES],
    ],
)
def test_groups_beside_an_index(tmp_path, lines):
    (tmp_path / "g.csv").write_text("\n".join(lines))
    found, wanted = (MeasuredScenario(probes=DBM, groups=given) for given in (tmp_path / "g.csv", PASSES.astype(str)))
    assert found.tables.digest == wanted.tables.digest


def test_groups_that_are_in_doubt(saved):
    two = saved(["day", "pass"], PASSES // 3, PASSES)
    with pytest.warns(ScenarioWarning, match="set group_column"):
        MeasuredScenario(probes=DBM, groups=two)
    past, scored, _ = MeasuredScenario(probes=DBM, groups=two, group_column="day").tables
    assert len({*past.groups, *scored.groups}) == 4
    with pytest.warns(ScenarioWarning, match="keep few together"):
        MeasuredScenario(probes=DBM, groups=np.arange(60))
