"""The flags of `hmbt channels`. Nothing heavy is imported here, so that `hmbt --help` is quick."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

channels_app = typer.Typer(help="Look into channel files, and convert them.", no_args_is_help=True)


def channel_command(
    context: typer.Context,
    files: Annotated[
        list[Path], Argument(help="Channel files, whose APs are put side by side. For convert, then the .npz to write.")
    ],
    out: Annotated[Path | None, Option("--out", "-o", help="Write the set here, in the project's .npz layout.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the prior that these users teach as a site (.png, .pdf).")] = None,
    variable: Annotated[str | None, Option(help="The array to read, or one for each AP with commas.")] = None,
    imag: Annotated[str | None, Option(help="The array, or the file, that holds the imaginary part.")] = None,
    layout: Annotated[str | None, Option(help="sionna or deepmimo.")] = None,
    axes: Annotated[str | None, Option(help="The axes' names, as in element,ap,user.")] = None,
    n_aps: Annotated[int | None, Option(min=1, help="How many APs each array holds.")] = None,
    rows: Annotated[int | None, Option(min=1, help="Rows of a flat element axis.")] = None,
    cols: Annotated[int | None, Option(min=1, help="Columns of a flat element axis.")] = None,
    order: Annotated[str | None, Option(help="Elements run by row or by column.")] = None,
    subcarrier: Annotated[int | None, Option(min=0, help="The one to keep.", show_default="the middle one")] = None,
    time: Annotated[int | None, Option(min=0, help="The time step to keep.", show_default="0")] = None,
    rx: Annotated[int | None, Option(min=0, help="Which of a user's antennas to keep.")] = None,
    polarization: Annotated[int | None, Option(min=0, help="Which of two polarisations to keep: 0 or 1.")] = None,
    fft_size: Annotated[int | None, Option(min=1, help="DeepMIMO's ofdm.subcarriers, to undo its scaling.")] = None,
    conjugate: Annotated[bool, Option("--conjugate", help="The file holds h for y = h^H w.")] = False,
    scale_db: Annotated[float | None, Option(help="Add this to every power gain.")] = None,
    frequency_hz: Annotated[float | None, Option(help="The carrier, if the file lacks it.")] = None,
    max_gb: Annotated[float | None, Option(help="The largest set to read.", show_default="1")] = None,
) -> None:
    from hmbt_cli.commands.channels import run

    given = {name: value for name, value in context.params.items() if value is not None}
    reading = {name: value for name, value in given.items() if name not in ("files", "out", "plot")}
    run(files, out, reading, convert=context.info_name == "convert", plot=plot)


channels_app.command("inspect", help="Show what a file holds and how it is read.")(channel_command)
channels_app.command("convert", help="Rewrite files as one .npz that needs no options.")(channel_command)
