import zipfile

import numpy as np
import pytest
from scipy.io import savemat

from hmbt_gym import InputError
from hmbt_gym.measured import read_table

pytestmark = pytest.mark.filterwarnings("ignore:Left out")

TABLE = np.random.default_rng(0).normal(-70, 8, (6, 5)).round(2)
TABLE[2, 3] = np.nan


def text(separator=",", gap="NaN", decimal=".", before=lambda row: ""):
    cells = [[gap if np.isnan(value) else str(value).replace(".", decimal) for value in row] for row in TABLE]
    return "".join(before(number) + separator.join(row) + "\n" for number, row in enumerate(cells))


TEXTS = {
    "plain": text(),
    "empty gap": text(gap=""),
    "tabs": text("\t", ""),
    "spaces": text("   "),
    "semicolons and decimal commas": text(";", "", ","),
    "spaces and decimal commas": text(" ", "NaN", ","),
    "header": "a,b,c,d,e\n" + text(gap="N/A"),
    "title and comment": "Powers of day 3,,,,\n# dBm\n\nb1,b2,b3,b4,b5\n" + text() + ",,,,\n",
    "units and remarks": "a,b,c,d,e,note\ndBm,dBm,dBm,dBm,dBm,\n" + text(gap="#DIV/0!").replace("\n", ",fine\n"),
    "pandas": ",0,1,2,3,4\n" + text(gap="", before=lambda row: f"{row},"),
    "angles on top": "-30,-15,0,15,30\n" + text(),
    "times": "time,a,b,c,d,e\n" + text(before=lambda row: f"12:00:0{row},"),
    "closing separator": text().replace("\n", ",\n"),
    "units": "a,b,c,d,e\n-,-,-,-,-\n" + text(),
    "settings on top": "Frequency,28,GHz\nGain,12,,,\na,b,c,d,e\n" + text(),
    "totals": "row,a,b,c,d,e\n" + text(before=lambda row: f"r{row},") + "Mean,-70,-71,-72.5,-70,-69\nEnd of file\n",
    "two files joined": "a,b,c,d,e\n" + "\na,b,c,d,e\n".join(text().split("\n", 1)),
    "uneven angles on top": "time,-60,-20,0,15,45\n" + text(before=lambda row: f"{row * row / 10},"),
    "header in a comment": "# noise_dbm,b1,b2,b3,b4,b5\n" + text(before=lambda row: f"-7{row * row}.5,"),
    "R": '"V1" "V2" "V3" "V4" "V5"\n' + text(" ", "NA", before=lambda row: f'"{row * row}" '),
    "separators in labels": "az ; el,a,b,c,d,e\n" + text(before=lambda row: f"{row}° ; 5°,"),
    "tabs, and numbers in labels": text("\t", "", before=lambda row: f"run {row} of 6\t"),
    "a line break in a remark": text().replace("\n", ',"two\nlines"\n'),
    "typeset minus": text().replace("-", "\N{MINUS SIGN}"),
}


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize(("encoding", "ending"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
def test_text(tmp_path, name, encoding, ending):
    (path := tmp_path / "t.csv").write_bytes(TEXTS[name].replace("\n", ending).encode(encoding))
    np.testing.assert_array_equal(read_table(str(path)), TABLE)


def test_text_of_windows(tmp_path):
    (path := tmp_path / "t.csv").write_text("0°;5°;10°;20°;30°\n" + text(";", "", ","), "cp1252")
    np.testing.assert_array_equal(read_table(str(path)), TABLE)


def workbook(path, **sheets):
    """The least that an .xlsx file holds."""

    def cell(value):
        return f'<c t="inlineStr"><is><t>{value}</t></is></c>' if isinstance(value, str) else f"<c><v>{value}</v></c>"

    with zipfile.ZipFile(path, "w") as book:
        listed = "".join(f'<sheet name="{name}" r:id="{name}"/>' for name in sheets)
        book.writestr("xl/workbook.xml", f'<workbook xmlns:r="r"><sheets>{listed}</sheets></workbook>')
        kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
        link = f'<Relationships><Relationship Id="a" Type="{kind}/officeDocument" Target="xl/workbook.xml"/>'
        book.writestr("_rels/.rels", link + "</Relationships>")
        links = "".join(f'<Relationship Id="{n}" Type="{kind}/worksheet" Target="worksheets/{n}.xml"/>' for n in sheets)
        book.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{links}</Relationships>")
        for name, rows in sheets.items():
            body = "".join(f"<row>{''.join(map(cell, row))}</row>" for row in rows)
            book.writestr(f"xl/worksheets/{name}.xml", f"<worksheet><sheetData>{body}</sheetData></worksheet>")
    return str(path)


def test_spreadsheets(tmp_path):
    rows = [["Day 3"], list("abcde"), *(["" if np.isnan(one) else one for one in row] for row in TABLE.tolist())]
    np.testing.assert_array_equal(read_table(workbook(tmp_path / "t.xlsx", notes=[["Roof"]], dbm=rows)), TABLE)
    two = workbook(tmp_path / "two.xlsx", pn=rows[:5], dft=rows)
    np.testing.assert_array_equal(read_table(f"{two}:dft"), TABLE)
    with pytest.raises(InputError, match="Say which sheet"):
        read_table(two)


def test_a_spreadsheets_error_is_no_comment(tmp_path):
    (tmp_path / "t.csv").write_text("1,5,2\n#VALUE!,9,1\n#a remark\n4,1,8\n")
    np.testing.assert_array_equal(read_table(f"{tmp_path}/t.csv")[:, 0], [1, np.nan, 4])


def test_arrays(tmp_path):
    np.save(tmp_path / "t.npy", TABLE)
    savemat(tmp_path / "t.mat", {"pn": TABLE, "dft": TABLE[:, :3]})
    np.testing.assert_array_equal(read_table(f"{tmp_path}/t.npy"), TABLE)
    np.testing.assert_array_equal(read_table(f"{tmp_path}/t.mat:pn"), TABLE)
    with pytest.raises(InputError, match="Say which array"):
        read_table(f"{tmp_path}/t.mat")
    np.save(tmp_path / "pickled.npy", TABLE.astype(object))
    with pytest.raises(InputError, match="pickle"):
        read_table(f"{tmp_path}/pickled.npy")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no numbers"),
        ("1,5,2\n3,9,1\n4,1,8?\n", "line 3, holds '8\\?'"),
        ("1,5,2\n3,9\n4,1,8\n", "line 2, has 2 values"),
        ('"1,200",987\n12,"3,400"\n"1,250",500\n"9,999",3\n980,800\n990,4\n', "may be thousands"),
        ("b1,b2,b3\n1,<5,2\n3,<5,1\n4,1,8\n", "line 2, holds '<5'"),
        ("".join(f"{n // 4},{n % 4},{-70.5 - n % 7}\n" for n in range(40)), "Pivot"),
        ("1,5,2\n3,x,1\n4,1,8\n", "line 2, holds 'x'"),
    ],
)
def test_mistakes(tmp_path, content, message):
    (tmp_path / "t.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        read_table(f"{tmp_path}/t.csv")
