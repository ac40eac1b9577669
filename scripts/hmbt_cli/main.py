"""The entry point: it turns users' errors into one line, and warnings into notes."""

import codecs
import io
import os
import sys
import warnings
from pathlib import Path
from typing import Any

from typer.main import get_command

from hmbt_cli.commands.app import app
from hmbt_cli.commands.flags import with_bare_switches


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def _unprintable(error: UnicodeError) -> tuple[str | bytes, int]:
    """Give back the bytes of an argument that the locale could not decode, and escape any other character."""
    try:
        return codecs.lookup_error("surrogateescape")(error)
    except UnicodeError:
        return codecs.backslashreplace_errors(error)


def _message(error: Exception) -> str | None:
    """One line for an error that the user can mend. Any other is a fault of ours, and keeps its traceback."""
    from hmbt_gym import InputError

    if isinstance(error, UnicodeEncodeError):
        return f"This locale's encoding, {error.encoding}, cannot spell {error.object[:200]!r}. Set PYTHONUTF8=1."
    if isinstance(error, MemoryError):
        return f"Out of memory. Use a smaller scenario. {error}".strip()
    if not isinstance(error, InputError | OSError):
        return None
    # An indented line is one of a list, such as the readings of a channel file.
    return str(error).rstrip() if "\n  " in str(error) else " ".join(str(error).splitlines())


def main(arguments: list[str] | None = None) -> None:
    """Run `hmbt`. With HMBT_DEBUG=1, errors keep their tracebacks."""
    # Lets `package.module.Class` name a file in the current folder, after everything that is installed.
    sys.path.append(str(Path.cwd()))
    codecs.register_error("hmbt", _unprintable)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="hmbt")
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            with_bare_switches(get_command(app))(arguments, prog_name="hmbt")
        except Exception as error:
            if os.environ.get("HMBT_DEBUG") or (message := _message(error)) is None:
                raise
            print(f"Error: {message}", file=sys.stderr)
            sys.exit(2)
