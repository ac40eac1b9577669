"""`hmbt watch`: one episode as a GIF."""

from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from hmbt_cli.commands.bench import build_policy, given_values, read_specs
from hmbt_cli.output import ownership
from hmbt_cli.output.results import blamed_on
from hmbt_cli.output.terminal import progress_bar, say
from hmbt_gym import InputError, Policy, Scenario, make_scenario
from hmbt_gym.envs import on_arrays, renderer_for
from hmbt_gym.evaluation import Episodes
from hmbt_gym.utils import atomic, well_formed

_LAST_FRAME_MS = 2500
_FRAME_MS = 125
_COLOURS = 96


def film(spec: str, policy: Policy, scenario: Scenario, seed: int, most_frames: int) -> list[np.ndarray]:
    """Frames of the first episode of `seed`. The last shows the policy's own choice.

    Where users take turns, the film shows the first one's.
    """
    episode = Episodes(policy, scenario, 1, belief=True)
    if (played := episode.play(seed)).turns > 1:
        return film(f"{spec[:20]}, user 1 of {played.turns}", policy, scenario.for_one_user(), seed, most_frames)
    renderer, slots = renderer_for(scenario, title=spec[:40]), played.slots
    marks = sorted({round(slots * frame / most_frames) for frame in range(1, most_frames)} - {0, slots})
    frames: list[Any] = []
    episode.play(seed, marks=marks, on_mark=lambda: frames.append(renderer.draw(episode.simulator, None, slots)))
    return [*frames, renderer.draw(episode.simulator, played.outcome, slots)]


def run(policies: list[str], env: str, settings: dict[str, Any], seed: int, out: Path, most_frames: int) -> None:
    scenario, specs = on_arrays(make_scenario(env, **settings), "hmbt watch"), read_specs(policies)
    built = [build_policy(spec) for spec in specs]
    if out.suffix.lower() != ".gif":
        raise InputError(f"hmbt watch writes a GIF. End {out} in .gif.")
    ownership.claim("watch", [out], given_values(settings, specs))
    films = []
    with progress_bar() as bar:
        for spec, policy in bar.track(list(zip(specs, built, strict=True)), description="drawing"):
            with blamed_on(spec):
                films.append(film(well_formed(spec), policy, scenario, seed, most_frames))
    length = max(map(len, films))
    frames = [np.hstack([one[min(index, len(one) - 1)] for one in films]) for index in range(length)]
    # One palette for all frames lets the GIF store only what changes.
    palette = Image.fromarray(np.vstack(frames[:: max(length // 6, 1)] + frames[-1:])).quantize(
        _COLOURS, Image.Quantize.FASTOCTREE
    )
    first, *rest = (Image.fromarray(frame).quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    durations = [_FRAME_MS] * len(rest) + [_LAST_FRAME_MS]
    with atomic(out) as scratch:
        first.save(
            scratch,
            "GIF",
            save_all=True,
            append_images=rest,
            duration=durations,
            loop=0,
            comment=ownership.signature("watch"),
        )
    say(f"Wrote {out} ({length} frames)")
