"""Draw img/slot.svg, the picture of concepts.md, from a real slot: `python docs/tools/slot.py`."""

from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure

import hmbt_gym

ENTRIES = [(13, 0), (0, 13), (9, 4)]  # each AP's entry of the menu in each slot; the last slot is drawn
SEED = 25
BELIEF, BEAM = "#0072B2", "#D55E00"


class Script(hmbt_gym.Policy):
    """Sends `ENTRIES`, and keeps what the last slot changed."""

    def act(self, view: hmbt_gym.View) -> hmbt_gym.Probe:
        self.before = view.posterior[0].copy()
        return hmbt_gym.Probe(np.array([ENTRIES[view.round]]))

    def choose(self, view: hmbt_gym.View) -> np.ndarray:
        self.after, self.power = view.posterior[0].copy(), view.powers[0, -1]
        self.arms = [view.words_sent(ap)[0, -1] for ap in range(2)]
        return view.belief_beams


def play() -> tuple[Script, np.ndarray]:
    """The record of the slot, and each AP's best word."""
    slot, scenario = Script(), hmbt_gym.make_scenario("HMBTrainingSmall-v0", codebook="dft", budget=len(ENTRIES))
    return slot, hmbt_gym.evaluate(slot, scenario, episodes=1, seed=SEED).episodes.best_beams[0]


def draw(slot: Script, best: np.ndarray) -> Figure:
    words = np.arange(slot.after.shape[1])
    # These words are orthogonal, so the arms share the power equally.
    sent = np.array([np.isin(words, arms) / (arms >= 0).sum() for arms in slot.arms])
    heard = f"3. The user hears one power, {10 * np.log10(slot.power):.0f} dB over the noise"
    rows = [
        ("1. The belief before the slot", slot.before, "probability", BELIEF),
        (f"2. The action {list(ENTRIES[-1])} sends a sector and two words", sent, "power share", BEAM),
        (f"{heard}\n4. The belief after the report", slot.after, "probability", BELIEF),
    ]
    figure = Figure(figsize=(5.8, 6.2), layout="constrained")
    for part, (title, values, unit, colour) in zip(figure.subfigures(3, height_ratios=(1, 1, 1.3)), rows, strict=True):
        part.suptitle(title, x=0.01, ha="left", weight="bold", fontsize=11, linespacing=2)
        axes = part.subplots(1, 2, sharey=True)
        for ap, ax in enumerate(axes):
            ax.bar(words, values[ap], color=colour)
            truth = ax.axvline(best[ap], color="black", linestyle=":", linewidth=1.2)
            ax.set(xlabel=f"word of AP {ap}", xlim=(-1, len(words)))
            ax.spines[["top", "right"]].set_visible(False)
        axes[0].set(ylabel=unit, ylim=(0, 1.1 * (sent if values is sent else slot.after).max()))
    part.legend([truth], ["the best word, which no policy sees"], loc="outside lower center", frameon=False)
    return figure


if __name__ == "__main__":
    with matplotlib.rc_context({"svg.hashsalt": "slot"}):
        draw(*play()).savefig(Path(__file__).parents[1] / "img/slot.svg", metadata={"Date": None})
