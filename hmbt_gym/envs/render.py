"""Draw an episode: each AP's beam and belief, the true position, and the powers heard."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from hmbt_gym.air.score import Outcome
from hmbt_gym.envs.render_room import RoomRenderer
from hmbt_gym.envs.screen import Screen
from hmbt_gym.physics.codebook import cosines, long_first
from hmbt_gym.scenario import Scenario
from hmbt_gym.simulator import Simulator

_BELIEF, _BEAM = np.array([0.0, 0.35, 0.7]), np.array([0.95, 0.45, 0.0])
_TRUE: dict[str, Any] = {
    "marker": "o",
    "markersize": 11,
    "markerfacecolor": "none",
    "color": "black",
    "linestyle": "none",
}
_CHOSEN: dict[str, Any] = {"marker": "x", "markersize": 6, "color": "#882255", "linestyle": "none"}
_PATH: dict[str, Any] = {"marker": "D", "facecolors": "none", "edgecolors": "#117733", "linewidths": 1.2}
_PATH_AREA = (12, 70)  # in square points: of a path 20 dB under a link's strongest, and of that one
_RIGHT, _NO_WORD = "#009E73", 0.94
_PANELS_A_COLUMN = 10
# Above the maps, between them and the trace, and below it.
_HEAD_INCHES, _GAP_INCHES, _FOOT_INCHES = 0.68, 0.36, 0.33
_TRACE_INCHES = 0.55


def _key(paths: bool) -> dict[str, Any]:
    fitted = {"fitted path": Line2D([], [], marker="D", color=_PATH["edgecolors"], fillstyle="none", linestyle="none")}
    return {
        "beam's gain": Patch(color=tuple(_BEAM)),
        "belief (log scale)": Patch(color=tuple(_BELIEF)),
        "user's best word": Line2D([], [], **_TRUE | {"markersize": 9}),
        "choice": Line2D([], [], **_CHOSEN),
        "choice is right": Patch(facecolor="none", edgecolor=_RIGHT, linewidth=2),
        "no word here": Patch(facecolor=str(_NO_WORD), edgecolor="#CCCCCC", linewidth=0.5),
        **(fitted if paths else {}),
    }


class Renderer:
    """One map for each AP: the direction along the array runs across, and each band is one direction
    across the array, with its rings from far to near. With `window_fps`, frames go to the screen."""

    def __init__(self, scenario: Scenario, window_fps: float = 0, title: str = "") -> None:
        self._codebook, self._title, self._correction = scenario.words, title, scenario.correction
        columns = -(-scenario.n_aps // _PANELS_A_COLUMN)
        rows = -(-scenario.n_aps // columns)
        size = (4.8 * columns, 0.8 * rows + 1.6)
        self._screen = Screen(size, window_fps)
        self._figure = self._screen.figure
        sides: dict[str, Any] = {"left": 0.1 / columns, "right": 0.98}
        foot, top = _FOOT_INCHES / size[1], (_FOOT_INCHES + _TRACE_INCHES) / size[1]
        span: dict[str, Any] = {"top": 1 - _HEAD_INCHES / size[1], "bottom": top + _GAP_INCHES / size[1]}
        grid = self._figure.add_gridspec(rows, columns, hspace=0.14, wspace=0.12, **sides, **span)
        self._names = ("u", "v") if scenario.cols >= scenario.rows else ("v", "u")
        self._panels = [
            self._add_panel(
                grid[k % rows, k // rows],
                f"AP {k}" if ap.kind == "ground" else ap.kind,
                lowest=k % rows == rows - 1 or k == scenario.n_aps - 1,
            )
            for k, ap in enumerate(scenario.aps)
        ]

        self._trace_axes = self._figure.add_subplot(self._figure.add_gridspec(top=top, bottom=foot, **sides)[0])
        (self._trace,) = self._trace_axes.plot([], [], color="#444444", linewidth=0.8)
        self._trace_axes.tick_params(labelsize=7, pad=1, length=2)
        self._trace_axes.set_xlabel("time (slots)", fontsize=7, labelpad=0)
        self._trace_axes.set_ylabel("heard over\nnoise (dB)", fontsize=7, labelpad=1)
        self._heading = self._figure.text(0.5, 1 - 0.2 / size[1], "", ha="center", fontsize=10, parse_math=False)
        key, place = _key(scenario.follows_paths), (0.5, 1 - 0.45 / size[1])
        spacing: dict[str, Any] = (
            {"ncols": 4, "columnspacing": 0.7, "handletextpad": 0.3} if len(key) > 6 else {"ncols": 3}
        )
        self._figure.legend(
            key.values(),
            key,
            loc="center",
            bbox_to_anchor=place,
            fontsize=8,
            frameon=False,
            labelspacing=0.4,
            **spacing,
        )
        self._screen.moving += [self._trace, self._heading]
        for ax, image, *marks in self._panels:
            self._screen.moving += [image, *ax.collections, *ax.spines.values(), *marks]

    def _add_panel(self, place: Any, name: str, lowest: bool) -> tuple[Any, ...]:
        lines, length, rings = self._codebook.grid.shape
        along, across = self._names
        ax = self._figure.add_subplot(place, xticks=[], yticks=[])
        image = ax.imshow(np.ones((lines * rings, length, 3)), aspect="auto", interpolation="nearest")
        ax.hlines(np.arange(1, lines) * rings - 0.5, -0.5, length - 0.5, color="#CCCCCC", linewidth=0.5)
        ax.tick_params(labelsize=7, pad=1, length=2)
        ax.set_ylabel(name + f"\ncosine {across}" * (lines > 1), fontsize=7, labelpad=1)
        if lines > 1:
            ends = np.array([0, lines - 1])
            labels = [f"{cosine:.2f}".replace("0.", ".") for cosine in cosines(lines)[ends]]
            ax.set_yticks((ends + 0.5) * rings - 0.5, labels, fontsize=6)
        if lowest:
            ticks = np.linspace(-1, 1, 5)
            ax.set_xticks((ticks + 1) / 2 * length - 0.5, [f"{tick:g}" for tick in ticks])
            depth = "; in each band, range falls from far (top) to near" * (rings > 1)
            ax.set_xlabel(f"direction cosine {along}{depth}", fontsize=7, labelpad=0)
        ax.scatter([], [], clip_on=False, zorder=3, **_PATH)
        return ax, image, ax.plot([], [], clip_on=False, **_TRUE)[0], ax.plot([], [], clip_on=False, **_CHOSEN)[0]

    def _place(self, word: Any) -> tuple[Any, Any]:
        """(x, y) of words on a map."""
        _, length, rings = self._codebook.grid.shape
        line, place = np.divmod(self._codebook.cell[word], length)
        return place, line * rings + self._codebook.ring[word]

    def _draw_paths(self, simulator: Simulator, k: int, marks: Any) -> None:
        """Put each user's paths between the words, the larger the stronger."""
        if (paths := simulator.aps.paths) is None:
            return
        (lines, length, rings), array = self._codebook.grid.shape, self._codebook.array
        u, v, curvature, snr = np.concatenate([paths.places(user, k) for user in range(simulator.scenario.n_users)]).T
        along, across = long_first(array, (u + 1) % 2 - 1, (v + 1) % 2 - 1)
        ring = np.clip(self._codebook.ring_scale_m * (1 - along**2) * curvature * self._codebook.copies, 0, rings - 1)
        line = np.clip(np.floor((across + 1) / 2 * lines), 0, lines - 1)
        marks.set_offsets(np.c_[(along + 1) / 2 * length - 0.5, line * rings + ring])
        marks.set_sizes(np.interp(np.log10(snr / snr.max(initial=1e-30)), (-2, 0), _PATH_AREA))

    def draw(self, simulator: Simulator, outcome: Outcome | None = None, slots: int | None = None) -> np.ndarray | None:
        """The first episode of `batch`, as (height, width, 3) uint8 unless it goes to a window.

        `outcome` is the choice to show, by default the belief's, and `slots` the length of the trace.
        All users are drawn, and the first one's powers.
        """
        codebook = self._codebook
        outcome = outcome or simulator.score()
        beams, best, outage = outcome.beams[0], outcome.best_beams[0], outcome.outage[0] | (outcome.best_beams[0] < 0)
        pattern = codebook.gains(
            simulator.aps.last_weights(0).conj() * (1 if self._correction is None else self._correction)
        )
        beam = np.sqrt(pattern / np.maximum(pattern.max(1, keepdims=True), 1e-12))
        # The prior is pale, certainty is full colour, and a tenth of the prior or less is white.
        posterior = simulator.by_episode(simulator.aps.tracking.belief.probabilities())[0].max(0)
        odds = np.log10(np.maximum(posterior * len(codebook), 0.1)) + 1
        belief = odds / (np.log10(len(codebook)) + 1)
        x, y = self._place(np.arange(len(codebook)))
        for k, (ax, image, true, chosen) in enumerate(self._panels):
            colours = np.full(image.get_array().shape, _NO_WORD)
            under = 1 - belief[k, :, None] * (1 - _BELIEF)
            colours[y, x] = under + 0.85 * beam[k, :, None] ** 2 * (_BEAM - under)
            image.set_data(colours.clip(0, 1))
            true.set_data(*self._place(best[~outage[:, k], k]))
            chosen.set_data(*self._place(beams[:, k]))
            self._draw_paths(simulator, k, ax.collections[-1])
            right = (beams == best)[~outage[:, k], k].all() and not outage[:, k].all()
            ax.spines[:].set(color=_RIGHT if right else "#BBBBBB", linewidth=2 if right else 0.8)
        decibels = 10 * np.log10(np.maximum(simulator.heard()[0, 0], 1e-12))
        self._trace.set_data(np.arange(1, len(decibels) + 1), decibels)
        accuracy = f"accuracy {outcome.accuracy[0]:.0%}" * simulator.medium.knows_truth
        if simulator.scenario.final_beam == "free" and simulator.medium.knows_truth:
            accuracy = f"rate {outcome.rate[0]:.2f} of {simulator.scorer.perfect_rate()[: len(beams)].mean():.2f}"
        self._heading.set_text(f"{self._title}   slot {len(decibels)}   {accuracy}".strip())
        limits = (0, slots or simulator.scenario.n_steps), (-10, 10 * np.ceil(decibels.max(initial=27) / 10 + 0.3))
        return self._screen.show(self._trace_axes, limits, len(decibels) > 0)

    def close(self) -> None:
        self._screen.close()


def renderer_for(scenario: Scenario, window_fps: float = 0, title: str = "") -> Renderer | RoomRenderer:
    """The one that suits a scenario."""
    return (RoomRenderer if scenario.moves else Renderer)(scenario, window_fps, title)
