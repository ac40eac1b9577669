"""The network of `LobePolicy`, which composes codewords of words and sectors. `shape_composer` has grown from it.

Axes are as in `lobe_inputs`.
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
from hmbt_agents.sb3.lobe_inputs import N_INPUTS, N_PROMISED, Seen, free_directions, promised, under_lobes
from hmbt_gym import LOBE_FIELDS

_URGE, _WEIGHT, _SHARPNESS, _WIDTH, _WIDTH_PRECISION = range(5)  # what it says of a link, for a word and for a sector
_DIRECTION, _RING = range(SIZE + 1, SIZE + 3)


def _width_logits(said: Tensor, is_sector: Tensor, room: Tensor, widths: Tensor) -> Tensor:
    """Sectors start around 7 directions. A word has only one width."""
    allowed = torch.where(is_sector[:, None] > 0, (widths > 1) & (room[:, None] >= widths), widths == 1)
    return torch.where(allowed, bell_logits(widths, 2 + 2 * said[:, _WIDTH], said[:, _WIDTH_PRECISION]), NEVER)


def _pooled_mass(seen: Seen, rows: Tensor, ap: Tensor, is_sector: Tensor, weights: Tensor) -> Tensor:
    """(n, directions) the mass that a word or a sector of `ap` finds in each direction, under the users' `weights`."""
    masses = seen.masses.flatten(0, 2).index_select(0, 2 * (rows * seen.words.shape[2] + ap) + is_sector)
    return (masses if masses.shape[1] == 1 else weights @ masses)[:, 0]


class Composer(ListDrawer):
    """Chooses which AP and whether a word or a sector, how wide, where, and on which ring."""

    n_fields = len(LOBE_FIELDS)

    def __init__(self, width: int) -> None:
        super().__init__()
        self.encoder = Encoder(N_INPUTS, width)
        self.promised, self.say = nn.Linear(N_PROMISED, width), nn.Linear(width, 10)
        self.say.weight.data *= 0.1
        nn.init.zeros_(self.say.bias)

    def _urges(self, seen: Seen, encoded: Tensor, rows: Tensor, so_far: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """What each link says (n, U, K, 2, said), its urge for a word and a sector, and the arms (n, K) left."""
        state, arms = promised(seen, rows, so_far)
        said = self.say((encoded.index_select(0, rows) + self.promised(state)).relu()).unflatten(3, (2, 5))
        present = seen.present[rows, ..., None]
        room = (seen.most_arms[rows, None] - arms).clamp_max(max(seen.words.shape[4] // 2, 1))
        reluctance = 1 + present.sum((1, 2), True).log() / 2  # untrained, it sends a few lobes whatever the links
        possible = present & (room[:, None, :, None] >= seen.widths[1:3])
        return said, torch.where(possible, 4 * said[..., _URGE] - reluctance, NEVER), room

    def next_items(
        self, seen: Seen, encoded: Tensor, rows: Tensor, so_far: Tensor, choose: Choices
    ) -> tuple[Tensor, Tensor]:
        # Who sends, and whether a word or a sector. The first choice is to stop.
        said, urge, room = self._urges(seen, encoded, rows, so_far)
        sender = choose(sender_logits(urge.flatten(2)), SENDER, torch.arange(rows.shape[0], device=rows.device)) - 1
        going = (sender >= 0).nonzero()[:, 0]
        rows, ap, is_sector = rows[going], sender[going] // 2, sender[going] % 2

        # How wide. The users who want this lobe most shape it.
        said, urge = said[going, :, ap, is_sector], urge[going, :, ap, is_sector]
        weights = (urge + 2 * said[..., _WEIGHT]).softmax(1)[:, None]
        said = (urge.softmax(1)[..., None] * said).sum(1)
        width = choose(_width_logits(said, is_sector, room[going, ap], seen.widths), SIZE, going)

        # Where, by the mass that it would cover. A sector has no ring, so for it all are alike.
        pooled = _pooled_mass(seen, rows, ap, is_sector, weights) * free_directions(
            so_far[going], ap, seen.words.shape[4]
        )
        sharpness = (1 + 2 * said[:, _SHARPNESS, None]).clamp(-1, 4).exp()
        first = choose(place_logits(under_lobes(pooled, seen.widths[width]), sharpness), _DIRECTION, going)
        by_ring = (weights @ seen.words[rows, :, ap, :, first])[:, 0]
        ring = choose(place_logits(by_ring, sharpness * (1 - is_sector[:, None])), _RING, going)
        return going, torch.stack([ap, width, ring, first], 1)

    def choices_of(self, items: Tensor, seen: Seen) -> Tensor:
        ap, width, ring, first = items.unbind(1)
        return torch.stack([(width > 0) * (1 + 2 * ap + (width > 1)), width, first, ring], 1)
