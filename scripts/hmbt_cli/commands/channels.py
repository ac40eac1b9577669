"""`hmbt channels inspect` and `hmbt channels convert`."""

import shlex
from pathlib import Path
from typing import Any

import numpy as np

from hmbt_cli.output.terminal import say
from hmbt_gym import ChannelSet, InputError, Scenario, prior_of
from hmbt_gym.channels.io import Reading, imaginary_name, open_arrays, read_channels, snr_percentiles_db
from hmbt_gym.utils import check_writable


def _joined(sets: list[ChannelSet]) -> ChannelSet:
    """One set with the APs of all."""
    if len({(len(one), *one.H.shape[2:], one.frequency_hz) for one in sets}) > 1:
        shapes = ", ".join(f"{one.H.shape} at {one.frequency_hz} Hz" for one in sets)
        raise InputError(f"The files must agree in users, array and carrier to be joined, but hold {shapes}.")
    return (
        sets[0] if len(sets) == 1 else ChannelSet(np.concatenate([one.H for one in sets], axis=1), sets[0].frequency_hz)
    )


def _paired(files: list[Path], imag: str | None) -> dict[Path, str | None]:
    """Each file to read, with what holds its imaginary part: h_real.npy and h_imag.npy are one input."""
    if len(set(files)) < len(files):
        raise InputError("A file is listed twice, and would give the same AP twice. List each once.")
    if imag and len(files) > 1 and Path(imag).is_file():
        raise InputError("A file given as --imag serves one input. Name each pair like bs1_real.npy and bs1_imag.npy.")
    names = [str(file) for file in files]
    partners = {file: imag or imaginary_name(str(file), names) for file in files}
    return {file: partner for file, partner in partners.items() if imag or str(file) not in partners.values()}


def _read(file: Path, options: dict[str, Any]) -> Reading:
    """An error is shown in one line, so the readings that a question offers are printed before it."""
    try:
        return read_channels(file, **options)
    except InputError as error:
        question, *lines = str(error).splitlines()
        offered = [line for line in lines if line.startswith("  --")]
        if not offered:
            raise
        print(question, *offered, sep="\n", flush=True)
        raise InputError(f"{file} was not read. Run the command again with the line of options that fits.") from None


def _was_converted(path: Path) -> bool:
    try:
        with open_arrays(path) as arrays:
            return set(arrays) - {"frequency_hz"} == {"H", "format", "converted_from"}
    except InputError:
        return False


def _check_output(inputs: list[Path], out: Path, named: bool) -> None:
    if out.suffix.lower() != ".npz":
        raise InputError(f"The converted set is a .npz file, and {out} is not. End the command with, say, set.npz.")
    if out.exists() or out.is_symlink():
        if out.exists() and any(file.exists() and out.samefile(file) for file in inputs):
            raise InputError(f"{out} is also an input, and would be lost. Choose another name.")
        if out.is_symlink() or not _was_converted(out):
            raise InputError(f"{out} exists, and this command did not write it. Choose another name, or remove it.")
        if not named:
            raise InputError(f"{out} exists. Choose another name, or give it as --out to replace it.")
    check_writable(out)


def _claim_plot(plot: Path, inputs: list[Path]) -> None:
    from hmbt_cli.output import ownership, plots

    plots.check_picture(plot)
    ownership.claim("channels", [plot], inputs)


def _draw_site(scenario: Scenario, plot: Path) -> None:
    from hmbt_cli.output import plots, site_map

    prior = prior_of(scenario)
    for line in site_map.site_lines(scenario, prior):
        say(line)
    plots.save(site_map.site_map(scenario, prior), plot, "channels")
    say(f"Wrote {plot}")


def run(files: list[Path], out: Path | None, options: dict[str, Any], convert: bool, plot: Path | None = None) -> None:
    named = out is not None
    if convert and out is None:
        if len(files) < 2:
            raise InputError("Name the file to write: hmbt channels convert IN OUT.npz")
        *files, out = files
    files, imag = [file.expanduser() for file in files], options.get("imag")
    if out is not None:
        out = out.expanduser()
        _check_output([*files, Path(imag).expanduser()] if imag else files, out, named)
    if plot is not None:
        _claim_plot(plot := plot.expanduser(), files)
    sets, origins = [], []
    for file, partner in _paired(files, imag).items():
        reading = _read(file, options | {"imag": partner})
        origins.append(f"{file.name} {reading.how}")
        say(f"{file}\n  holds    {reading.found}\n  read as  {reading.how}")
        say(f"  fit      the best beam collects {reading.fit:.0%} of a link's power")
        reading.warn()
        sets.append(reading.channels)
    channels = _joined(sets)
    users, n_aps, rows, cols = channels.H.shape
    carrier = f"{channels.frequency_hz / 1e9:g} GHz" if channels.frequency_hz else "no carrier given, so 28 GHz"
    say(f"{users} users, {n_aps} APs, {rows} x {cols} antennas, {carrier}")
    scenario = Scenario(channels=channels, memory_limit_gb=1e6)
    snr = " / ".join(f"{value:.0f}" for value in snr_percentiles_db(channels.H, scenario.power_over_noise_db[0]))
    say(f"Matched-beam SNR under the default link budget: {snr} dB (5th / 50th / 95th percentile)")
    say(f"Links in outage: {np.mean(~channels.H.any((2, 3))):.1%}")
    if plot is not None:
        _draw_site(scenario.replace(site=channels), plot)
    if out is not None:
        channels.save(out, converted_from="\n".join(origins))
        say(f"Wrote {out}. Use it with --set {shlex.quote(f'channels={out}')}")
