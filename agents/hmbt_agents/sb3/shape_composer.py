"""A network that composes codewords from the posterior and the paths. docs/agents.md walks through it.

Axes are as in `shape_inputs`. All links share the same small layers, and places are scored by the mass that lies there,
so the weights fit any array, APs and users.
"""

import torch
from torch import Tensor, nn

from hmbt_agents.sb3.drawing import (
    NEVER,
    SENDER,
    SIZE,
    Choices,
    Encoder,
    ListDrawer,
    bell_logits,
    place_logits,
    sender_logits,
)
from hmbt_agents.sb3.lobe_inputs import under_lobes
from hmbt_agents.sb3.shape_inputs import (
    LOBE,
    N_INPUTS,
    N_PROMISED,
    PATH,
    SCATTER,
    Seen,
    among,
    free_directions,
    promised,
    stacked,
)
from hmbt_gym import SHAPE_FIELDS

_WORD, _BOX, _SCATTER, _PATH = _FORMS = range(4)
_URGE, _WEIGHT, _SHARPNESS, _ARMS, _PRECISION, _ASPECT = _SAID = range(6)  # what it says of a link, for each form
_HEIGHT, _DIRECTION, _RING, _PROBE = range(SIZE + 1, SIZE + 5)


def _height_logits(seen: Seen, rows: Tensor, said: Tensor, form: Tensor, room: Tensor) -> Tensor:
    """Only a box has several lines. Untrained, most have one."""
    most = torch.where(form == _BOX, torch.minimum(seen.lines[rows], room / 2), 1)
    logits = bell_logits(seen.heights, 2 * said[:, _ASPECT] - 0.5, said[:, _PRECISION])
    return torch.where(seen.heights <= most[:, None], logits, NEVER)


def _width_logits(seen: Seen, said: Tensor, form: Tensor, lines: Tensor, most: Tensor) -> Tensor:
    """Untrained, boxes and scatters have about 7 arms. A word and a probe of a path have only one width."""
    least, most = 1 + (form == _BOX), torch.where((form == _BOX) | (form == _SCATTER), most, 1)
    logits = bell_logits(seen.widths, 2 + 2 * said[:, _ARMS] - lines.log(), said[:, _PRECISION])
    return torch.where((seen.widths >= least[:, None]) & (seen.widths <= most[:, None]), logits, NEVER)


def _probe_logits(costs: Tensor, leans: Tensor, weights: Tensor, sharpness: Tensor, said: Tensor) -> Tensor:
    """(n, U F 2) a number's chance follows its cost, and a side's the lean."""
    by_number = place_logits((costs * weights[..., None]).flatten(1), sharpness)
    by_side = leans.flatten(1) * (2 + 2 * said[:, _ASPECT, None]).clamp(-1, 4).exp()
    return torch.stack([by_number + by_side, by_number - by_side], 2).flatten(1) - by_side.abs().repeat_interleave(2, 1)


class ShapeComposer(ListDrawer):
    """Chooses an AP and a form, then the shape's size, and then where a lobe points or which number a probe tests."""

    n_fields = len(SHAPE_FIELDS)

    def __init__(self, width: int) -> None:
        super().__init__()
        self.encoder = Encoder(N_INPUTS, width)
        self.promised, self.say = nn.Linear(N_PROMISED, width), nn.Linear(width, len(_FORMS) * len(_SAID))
        self.say.weight.data *= 0.1
        nn.init.zeros_(self.say.bias)

    def _urges(self, seen: Seen, encoded: Tensor, rows: Tensor, so_far: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """What each link says (n, U, K, forms, said), its urge for each form, and the arms (n, K) left to each AP."""
        state, arms = promised(seen, rows, so_far)
        said = self.say((encoded.index_select(0, rows) + self.promised(state)).relu()).unflatten(3, (len(_FORMS), -1))
        present, has_path = seen.present[rows], seen.has_path[rows]
        room = torch.minimum(seen.most_arms[rows, None] - arms, (seen.lines * seen.length)[rows, None] // 2).clamp_min(
            0
        )
        one, two = (present & (room[:, None] >= least) for least in (1, 2))
        reluctance = 1 + present.sum((1, 2), True).log() / 2  # untrained, it sends a few shapes whatever the links
        possible = torch.stack([one, two, one, one & has_path], 3)
        return said, torch.where(possible, 4 * said[..., _URGE] - reluctance[..., None], NEVER), room

    def next_items(
        self, seen: Seen, encoded: Tensor, rows: Tensor, so_far: Tensor, choose: Choices
    ) -> tuple[Tensor, Tensor]:
        said, urge, room = self._urges(seen, encoded, rows, so_far)
        sender = choose(sender_logits(urge.flatten(2)), SENDER, torch.arange(rows.shape[0], device=rows.device)) - 1
        going = (sender >= 0).nonzero()[:, 0]
        rows, ap, form = rows[going], sender[going] // len(_FORMS), sender[going] % len(_FORMS)
        said, urge, room = said[going, :, ap, form], urge[going, :, ap, form], room[going, ap]
        weights = (urge + 2 * said[..., _WEIGHT]).softmax(1)  # of the users' masses and costs
        said = (urge.softmax(1)[..., None] * said).sum(1)  # the users who want this shape most decide on it
        sharpness = (1 + 2 * said[:, _SHARPNESS, None]).clamp(-1, 4).exp()

        height = choose(_height_logits(seen, rows, said, form, room), _HEIGHT, going)
        lines, length = seen.heights[height], seen.length[rows]
        most = torch.where(height > 0, torch.minimum(room / lines, length), room)
        width = choose(_width_logits(seen, said, form, lines, most), SIZE, going)
        ring, first, probe = (torch.zeros_like(ap) for _ in range(3))

        if (at := among(form <= _BOX)) is not None:
            masses = seen.masses.flatten(0, 2).index_select(0, (2 * (rows * seen.snr.shape[2] + ap) + form)[at])
            mass = (masses if masses.shape[1] == 1 else weights[at, None] @ masses)[:, 0]
            mass = stacked(mass * free_directions(seen, rows[at], so_far[going[at]], ap[at]), height[at], length[at])
            logits = place_logits(under_lobes(mass, seen.widths[width[at]]), sharpness[at])
            first = first.index_put((at,), choose(logits, _DIRECTION, going[at]))
        if (at := among(form == _WORD)) is not None:
            by_ring = (weights[at, None] @ seen.words[rows[at], :, ap[at], :, first[at]])[:, 0]
            ring[at] = choose(place_logits(by_ring, sharpness[at]), _RING, going[at])
        if (at := among(form == _PATH)) is not None:
            costs, leans = seen.costs[rows[at], :, ap[at]], seen.leans[rows[at], :, ap[at]]
            probe[at] = choose(_probe_logits(costs, leans, weights[at], sharpness[at], said[at]), _PROBE, going[at])
        kind = torch.where(form == _PATH, PATH, torch.where(form == _SCATTER, SCATTER, LOBE))
        alone = (seen.present[rows].any(2).sum(1) == 1).long()  # another user may stand where this one's path lies
        user, number = probe // 2 // seen.costs.shape[3], probe // 2 % seen.costs.shape[3]
        return going, torch.stack([ap, width, ring, first, kind, height, alone, user, number, 1 + probe % 2], 1)

    def choices_of(self, items: Tensor, seen: Seen) -> Tensor:
        ap, width, ring, first, kind, height, _, user, number, side = items.unbind(1)
        form = torch.where(kind == PATH, _PATH, torch.where(kind == SCATTER, _SCATTER, (width + height > 1).long()))
        probe = 2 * (user * seen.costs.shape[3] + number) + (side == 2)
        return torch.stack([(width > 0) * (1 + len(_FORMS) * ap + form), width, height, first, ring, probe], 1)
