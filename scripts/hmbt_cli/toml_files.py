"""TOML files as people save them."""

import tomllib
from dataclasses import fields
from pathlib import Path
from typing import Any

from hmbt_gym import InputError, Scenario
from hmbt_gym.channels import names_file
from hmbt_gym.measured import FILE_KEYWORDS
from hmbt_gym.utils import plain_key, read_nested, read_text


def read_toml(path: Path) -> dict[str, Any]:
    """Read a file in any Unicode encoding. Its top-level keys may be in any letter case."""
    try:
        return plain_keys(read_nested(path, tomllib.loads), str(path))
    except InputError:
        raise
    except ValueError as error:
        text = read_text(path)
        hint = 'Text needs straight quotes, as in env = "HMBTraining-v0"; true and false are lower case.'
        if "\N{NO-BREAK SPACE}" in text:
            hint = "It holds no-break spaces, as pasted text often does. Replace them with plain ones."
        if "\\" in text:
            hint += " Put Windows paths in single quotes, or write them with /."
        raise InputError(f"{path} is not valid TOML: {error}. {hint}") from None


def plain_keys(table: Any, what: str) -> dict[str, Any]:
    """A table with its keys in lower case."""
    if not isinstance(table, dict):
        raise InputError(f"{what} must be a table of key = value, not {table!r}.")
    plain = {plain_key(key): value for key, value in table.items()}
    if len(plain) < len(table):
        raise InputError(f"{what} gives a key twice, in different spellings. Keep one.")
    return plain


def scenario_table(table: Any, what: str, folder: Path) -> dict[str, Any]:
    """Env keywords from a file in `folder`, to which the paths of its data are relative."""
    keywords = plain_keys(table, what)
    for key in ("channels", "site"):
        if isinstance(value := keywords.get(key), str) and names_file(key, value):
            keywords[key] = relative_to(folder, value)
    for key in ("calibration", *FILE_KEYWORDS):
        if isinstance(value := keywords.get(key), str):
            keywords[key] = relative_to(folder, value)
    optional = {field.name for field in fields(Scenario) if field.default is None}  # TOML has no word for None
    return keywords | {key: None for key, value in keywords.items() if key in optional and str(value).lower() == "none"}


def relative_to(folder: Path, path: str) -> str:
    """`path` as seen from `folder`; from the current folder if it exists only there."""
    given = Path(path).expanduser()
    return str((given if given.exists() and not (folder / given).exists() else folder / given).resolve())
