"""Writing over a file that another program has open, which Windows refuses."""

from pathlib import Path

import pytest

from hmbt_gym.utils import write_text


def held_open(monkeypatch, seconds):
    """Fail to replace files as Windows does, until `seconds` have been slept."""
    slept, replace, error = [], Path.replace, PermissionError(13, "Access is denied")
    error.winerror = 5

    def refusing(source, target):
        if sum(slept) < seconds:
            raise error
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", refusing)
    monkeypatch.setattr("time.sleep", slept.append)


def test_a_reader_is_waited_for(tmp_path, monkeypatch):
    held_open(monkeypatch, 1)
    write_text(tmp_path / "r.csv", "new")
    assert (tmp_path / "r.csv").read_text() == "new"


def test_a_file_that_stays_open_is_named_and_kept(tmp_path, monkeypatch):
    write_text(tmp_path / "r.csv", "old")
    held_open(monkeypatch, 60)
    with pytest.raises(PermissionError, match=r"r\.csv: it is open in a program"):
        write_text(tmp_path / "r.csv", "new")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("r.csv", "old")]
