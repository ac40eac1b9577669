"""What the shape composer is told: of each link, and of the shapes that it has placed so far. Nothing here is learned.

Axes are as in `lobe_inputs`, and F counts the numbers of all of a link's paths.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from hmbt_agents.sb3 import lobe_inputs
from hmbt_gym import (
    GLOBAL_FEATURES,
    PATH_FEATURES,
    SHAPE_HEIGHTS,
    SHAPE_KINDS,
    SYSTEM_FEATURES,
    TASK_FEATURES,
    Layout,
    PathLayout,
)

LOBE, SCATTER, PATH = map(SHAPE_KINDS.index, ("lobe", "scatter", "path"))
N_INPUTS = lobe_inputs.N_INPUTS + len(TASK_FEATURES) + len(PATH_FEATURES) + 2
N_PROMISED = 8
_HEIGHTS = torch.tensor(SHAPE_HEIGHTS)
_WORDS = len(GLOBAL_FEATURES) + SYSTEM_FEATURES.index("words")
_N_SHARED = len(GLOBAL_FEATURES) + len(SYSTEM_FEATURES)
_LENGTH, _LINES = TASK_FEATURES.index("line_length"), TASK_FEATURES.index("lines")
# Inputs end where training does: at counts of 1,000, and at SNRs of 5 and 40 dB. The best action changes little beyond.
_MOST_SHARED, _LEAST, _MOST = 1.5, -4.0, 3.0


class Seen(NamedTuple):
    """A batch of observations. The first fields are those of `lobe_inputs.Seen`."""

    inputs: Tensor
    present: Tensor
    words: Tensor
    masses: Tensor
    below: Tensor
    snr: Tensor
    most_arms: Tensor
    widths: Tensor
    heights: Tensor
    n_words: Tensor  # (B,)
    length: Tensor  # (B,) the directions in a line,
    lines: Tensor  # and the lines
    has_path: Tensor  # (B, U, K)
    costs: Tensor  # (B, U, K, F) as in `PathParts`
    leans: Tensor


def see(observations: Tensor, layout: PathLayout) -> Seen:
    """Each link's inputs are those for lobes, and what is known of its paths."""
    parts, plain = layout.split(observations.float()), lobe_inputs.see(observations, Layout(*layout))
    links, worst = parts.paths.shape[:3], 1 + (parts.costs.amax(3, True) + 1e-4).log10() / 4
    task, scattered = parts.task[:, None, None].expand(*links, -1), parts.scattered[:, None, :, None].expand(*links, 1)
    further = 2 * torch.cat([task, scattered / 2, parts.paths, worst], 3) - 1
    inputs = torch.cat(
        [plain.inputs[..., :_N_SHARED].clamp_max(_MOST_SHARED), plain.inputs[..., _N_SHARED:], further], 3
    )
    logs = torch.stack([parts.shared[:, _WORDS], parts.task[:, _LENGTH], parts.task[:, _LINES]])
    n_words, length, lines = (2 ** (8 * logs)).round().long()
    return Seen(
        **plain._replace(inputs=inputs.clamp(_LEAST, _MOST))._asdict(),
        heights=_HEIGHTS.to(observations.device),
        n_words=n_words,
        length=length,
        lines=lines,
        has_path=parts.paths[..., 0] > 0,
        costs=parts.costs,
        leans=parts.leans,
    )


def among(wanted: Tensor) -> Tensor | None:
    """The indices of what is `wanted` (n,). None says that there are none, so that the work on them can be skipped."""
    found = wanted.nonzero()[:, 0]
    return found if lobe_inputs.makes_a_graph() or len(found) else None


def _sectors(seen: Seen, rows: Tensor, shapes: Tensor) -> tuple[Tensor, Tensor]:
    """(n, any, lines) the first direction of each line of each lobe, and the one after its last."""
    (_, width, _, first, kind, height), end = shapes[..., :6, None].unbind(2), seen.words.shape[4]
    tallest = -1 if lobe_inputs.makes_a_graph() else int(height.max())
    line = torch.arange(SHAPE_HEIGHTS[tallest], device=rows.device)
    first = (first + line * seen.length[rows, None, None]).clamp_max(end)
    return first, (first + seen.widths[width] * ((kind == LOBE) & (line < seen.heights[height]))).clamp_max(end)


def promised(seen: Seen, rows: Tensor, shapes: Tensor) -> tuple[Tensor, Tensor]:
    """As `lobe_inputs.promised`, and also whether the link's AP, and any other, probes a path to its user."""
    (ap, width, ring, first, kind, height, _, user), (n_users, n_aps) = shapes[..., :8].unbind(2), seen.snr.shape[1:]
    size, row, (start, stop) = seen.widths[width] * seen.heights[height], rows[:, None], _sectors(seen, rows, shapes)
    links = ((row * n_users * n_aps + ap)[..., None] + n_aps * torch.arange(n_users, device=ap.device))[..., None]
    below = (seen.below.take(links * seen.below.shape[3] + edge[:, :, None]) for edge in (stop, start))
    under = torch.where(size[..., None] == 1, seen.words[row, :, ap, ring, first], torch.sub(*below).sum(3))
    under = torch.where(kind[..., None] == SCATTER, (size / seen.n_words[row])[..., None], under)
    probes = ((kind == PATH)[..., None] & (user[..., None] == torch.arange(n_users, device=ap.device))).float()
    sender = (ap[..., None] == torch.arange(n_aps, device=ap.device)).float()
    covered, probed = ((under * (kind != PATH)[..., None]).mT @ sender).clamp(0, 1), (probes.mT @ sender).clamp_max(1)
    arms = size[:, None].float() @ sender
    audible = seen.snr[rows] / (seen.snr[rows] + 2 * arms.clamp_min(1))
    heard = covered * audible
    from_others, by_anyone = (heard.sum(2, True) - heard).clamp_min(0), heard.sum(1, True)
    chances = (2 * covered.sqrt(), 3 * from_others.sqrt(), by_anyone.sqrt())  # roots spread the small ones out
    paths = 3 * probed, 3 * (probed.sum(2, True) - probed).clamp_max(1)
    parts = (*chances, arms.log1p(), arms.clamp_max(1), 3 - 3 * audible, *paths)
    return torch.stack([part.expand(-1, n_users, -1) for part in parts], 3), arms[:, 0]


def free_directions(seen: Seen, rows: Tensor, shapes: Tensor, ap: Tensor) -> Tensor:
    """(n, D) 1 in the directions that none of the lobes of `ap` (n,) covers yet, and 0 elsewhere."""
    start, stop = _sectors(seen, rows, shapes)
    mine = (shapes[..., :1] == ap[:, None, None]).float().expand_as(start).flatten(1)
    edges = mine.new_zeros(shapes.shape[0], seen.below.shape[3])
    edges = edges.scatter_add_(1, start.flatten(1), mine).scatter_add_(1, stop.flatten(1), -mine)
    return (1 - edges.cumsum(1)[:, :-1]).clamp_min_(0)


def stacked(mass: Tensor, height: Tensor, length: Tensor) -> Tensor:
    """(n, D) the `mass` in a column that starts at each direction, for indices `height` (n,) into `SHAPE_HEIGHTS`."""
    starts = torch.arange(mass.shape[1], device=mass.device)
    for step in range(len(SHAPE_HEIGHTS) - 1):  # each height is twice the one before
        if (tall := among(height > step)) is None:
            break
        further = (starts + length[tall, None] * 2**step).clamp_max(len(starts))
        mass = mass.index_add(0, tall, pad(mass[tall], (0, 1)).gather(1, further))
    return mass
