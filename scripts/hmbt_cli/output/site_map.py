"""A site's prior, in words and as a picture."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from hmbt_cli.output import plots
from hmbt_gym import Prior, Scenario
from hmbt_gym.physics import long_first

_MOST_APS, _MOST_MARKS = 12, 400
_DECADES = 3
_PAST: dict[str, Any] = {"marker": ".", "ms": 5.5, "mew": 0.3, "mec": "white", "color": "#D55E00", "ls": "none"}


def site_lines(scenario: Scenario, prior: Prior) -> list[str]:
    """What was learned of each AP, and of their ties."""
    lines = []
    for ap, (table, smoothing) in enumerate(zip(prior.table, prior.smoothing, strict=True)):
        words = np.sort(np.bincount(prior.best_word, table.sum(1, float)))[::-1]
        likely = np.searchsorted(np.cumsum(words), 0.9 * words.sum()) + 1
        lines.append(
            f"AP {ap}: {likely} of {scenario.n_words} words hold 90% of the prior; {smoothing.flat_share:.0%} is flat."
        )
    verdict = "which the belief uses" if prior.tied else "too little for the belief to use"
    ties = f"The other APs tell {max(prior.tie_nats, 0) / np.log(2):.1f} bits of one AP's direction, {verdict}."
    return lines + [ties] * (scenario.n_aps > 1)


def site_map(scenario: Scenario, prior: Prior) -> Figure:
    """For each AP, the prior over the two direction cosines, and over the first of them and the SNR."""
    count, (lines, length) = min(scenario.n_aps, _MOST_APS), sorted((scenario.rows, scenario.cols))
    along, across = long_first(scenario.array, prior.u, prior.v)
    names = ("u", "v") if scenario.cols >= scenario.rows else ("v", "u")
    figure = Figure(figsize=(8.5, 1.3 + 1.25 * count), layout="constrained")
    axes = figure.subplots(count, 2, squeeze=False, sharex=True, sharey="col")
    places, rows = np.linspace(-1, 1, length + 1), np.linspace(-1, 1, lines + 1)
    half_db = np.abs(np.diff(prior.snr_db)).mean() / 2
    levels = np.r_[prior.snr_db[0] + half_db, (prior.snr_db[1:] + prior.snr_db[:-1]) / 2, prior.snr_db[-1] - half_db]
    top = max(np.histogram(along, places, weights=table.sum(1))[0].max() for table in prior.table)
    shading = {"norm": LogNorm(top / 10**_DECADES, top, clip=True), "cmap": "Blues", "rasterized": True}
    for ap, (by_direction, by_gain) in enumerate(axes):
        directions = np.histogram2d(across, along, (rows, places), weights=prior.table[ap].sum(1))[0]
        image = by_direction.pcolormesh(places, rows, directions, **shading)
        gains = [np.histogram(along, places, weights=level)[0] for level in prior.table[ap].T]
        by_gain.pcolormesh(places, levels, np.array(gains), **shading)
        past = np.zeros(0, int) if prior.past is None else prior.past[:_MOST_MARKS, ap]
        seen = np.unique(past[past >= 0])
        by_direction.plot(along[seen], across[seen], **_PAST)
        by_direction.set_ylabel(f"AP {ap}\ncosine {names[1]}", fontsize=9)
        by_gain.set_ylabel("SNR per\nbeam (dB)", fontsize=9)
    for ax in axes.flat:
        ax.tick_params(labelsize=8)
    for ax in axes[-1]:
        ax.set_xticks(np.linspace(-1, 1, 5))
        ax.set_xlabel(f"direction cosine {names[0]}", fontsize=9)
    for ax, title in zip(axes[0], ("the users' directions", "how strongly they hear the AP"), strict=True):
        ax.set_title(title, fontsize=9)
    bar = figure.colorbar(image, ax=axes, aspect=12 + 5 * count, extend="min", pad=0.02)
    bar.set_label("prior probability of a cell", fontsize=9)
    bar.ax.tick_params(labelsize=8)
    notes = ["The cells of each panel add up to 1."]
    if prior.past is not None:
        some = f", for {_MOST_MARKS} of the {len(prior.past):,}" * (len(prior.past) > _MOST_MARKS)
        notes.append(f"An orange dot is the position that fits a past user best{some}.")
    notes += [f"These are the first {count} of {scenario.n_aps} APs."] * (count < scenario.n_aps)
    plots.footnote(figure, notes)
    return figure
