"""A network that composes codewords lobe by lobe, from the posterior. docs/codewords.md walks through it.

Axes are as in `lobe_inputs`. All links share the same small layers, and places are scored by the mass that lies there,
so the weights fit any array, APs and users.
"""

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from hmbt_agents.sb3.lobe_inputs import (
    N_INPUTS,
    N_PROMISED,
    Seen,
    free_directions,
    makes_a_graph,
    promised,
    under_lobes,
)

_NEVER = -1e4  # the logit of what cannot be chosen
_URGE, _WEIGHT, _SHARPNESS, _WIDTH, _WIDTH_PRECISION = range(5)  # what it says of a link, for a word and for a sector
_SENDER, _SIZE, _DIRECTION, _RING = range(4)  # the choices that make a lobe


class Encoder(nn.Module):
    """`width` numbers for each link, from its inputs and from those of the links that share its user or its AP."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.embed = nn.Sequential(nn.Linear(N_INPUTS, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU())
        self.own, self.of_user, self.of_ap = (nn.Linear(width, width) for _ in range(3))

    def forward(self, seen: Seen) -> Tensor:
        present = seen.present[..., None].float()
        own = self.embed(seen.inputs) * present
        of_user, of_ap = (own.sum(axis, True) / present.sum(axis, True).clamp_min(1) for axis in (2, 1))
        return self.own(own) + self.of_user(of_user) + self.of_ap(of_ap)


def _log_chances(logits: Tensor) -> Tensor:
    """`log_softmax(1)`, which torch 2.8 cannot export where the number of rows depends on the data."""
    if not makes_a_graph():
        return logits.log_softmax(1)
    shifted = logits - logits.amax(1, True)
    return shifted - shifted.exp().sum(1, True).log()


class _Choices:
    """Makes the four choices of n lobes: those `given` (n, 4), draws at the quantiles `levels`, or the likeliest.

    Attributes:
        going: those of the n that have not chosen to stop.
        log_chance: (n,) of the choices so far.
        entropy: (n,) of the senders and the widths, where choices are given.
    """

    def __init__(
        self, count: int, device: torch.device, given: Tensor | None = None, levels: Tensor | None = None
    ) -> None:
        self._given, self._levels, self.going = given, levels, torch.arange(count, device=device)
        self.log_chance, self.entropy = torch.zeros(count, device=device), torch.zeros(count, device=device)

    def __call__(self, logits: Tensor, which: int) -> Tensor:
        logs = _log_chances(logits)
        if self._given is not None:
            chosen = self._given[self.going, which, None]
        elif self._levels is not None:
            below = logs.detach().exp().cumsum(1)
            chosen = torch.searchsorted(below, self._levels[self.going, which, None] * below[:, -1:])
        else:
            chosen = logits.argmax(1, True)
            if which == _SENDER:  # to stop is one choice against many, so it must be likelier than all of them together
                chosen = (1 + logits[:, 1:].argmax(1, True)) * (logs[:, :1].exp() < 0.5)
        self.log_chance = self.log_chance.index_add(0, self.going, logs.gather(1, chosen)[:, 0])
        if self._given is not None and which in (_SENDER, _SIZE):
            self.entropy = self.entropy.index_add(0, self.going, -(logs.exp() * logs).sum(1))
        return chosen[:, 0]


def _sender_logits(urge: Tensor) -> Tensor:
    """(n, 1 + 2 K) to stop, or to add a word or a sector to an AP. The users' `urge` (n, U, 2 K) adds up as odds."""
    return pad(urge.amax(1) - _log_chances(urge).amax(1), (1, 0))  # torch cannot export its own logsumexp here


def _width_logits(said: Tensor, is_sector: Tensor, room: Tensor, widths: Tensor) -> Tensor:
    """A bell over the logarithm of the width, which starts around 7 directions. A word has only one width."""
    miss = widths.clamp_min(1).log() - 2 - 2 * said[:, _WIDTH, None]
    logits = -miss.square() * (2 * said[:, _WIDTH_PRECISION, None]).clamp(-3, 3).exp()
    allowed = torch.where(is_sector[:, None] > 0, (widths > 1) & (room[:, None] >= widths), widths == 1)
    return torch.where(allowed, logits, _NEVER)


def _place_logits(mass: Tensor, sharpness: Tensor) -> Tensor:
    """A place's chance is its mass to the power `sharpness`."""
    return sharpness * (mass / (mass.detach().amax(1, True) + 1e-20)).clamp_min(1e-4).log()


class Composer(nn.Module):
    """Adds lobes until it chooses to stop: which AP and whether a word or a sector, how wide, where, on which ring."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.encoder, self.promised, self.say = Encoder(width), nn.Linear(N_PROMISED, width), nn.Linear(width, 10)
        self.say.weight.data *= 0.1
        nn.init.zeros_(self.say.bias)

    def _next(self, seen: Seen, encoded: Tensor, rows: Tensor, so_far: Tensor, choose: _Choices) -> Tensor:
        """The lobes (m, 4) that follow those `so_far` (n, any, 4) in the observations `rows`, for `choose.going`."""
        n_aps, n_directions = seen.words.shape[2], seen.words.shape[4]
        state, arms = promised(seen, rows, so_far)
        said = self.say((encoded.index_select(0, rows) + self.promised(state)).relu()).unflatten(3, (2, 5))
        present = seen.present[rows, ..., None]
        room = (seen.most_arms[rows, None] - arms).clamp_max(max(n_directions // 2, 1))
        reluctance = 1 + present.sum((1, 2), True).log() / 2  # untrained, it sends a few lobes whatever the links
        possible = present & (room[:, None, :, None] >= seen.widths[1:3])
        urge = torch.where(possible, 4 * said[..., _URGE] - reluctance, _NEVER)
        sender = choose(_sender_logits(urge.flatten(2)), _SENDER) - 1

        choose.going = going = (sender >= 0).nonzero()[:, 0]
        rows, ap, is_sector = rows[going], sender[going] // 2, sender[going] % 2
        said, urge = said[going, :, ap, is_sector], urge[going, :, ap, is_sector]
        weights = (urge + 2 * said[..., _WEIGHT]).softmax(1)[:, None]  # of the users' masses
        said = (urge.softmax(1)[..., None] * said).sum(1)  # the users who want this lobe most shape it
        width = choose(_width_logits(said, is_sector, room[going, ap], seen.widths), _SIZE)

        masses = seen.masses.flatten(0, 2).index_select(0, 2 * (rows * n_aps + ap) + is_sector)
        pooled = (masses if masses.shape[1] == 1 else weights @ masses)[:, 0]
        pooled = pooled * free_directions(so_far[going], ap, n_directions)
        sharpness = (1 + 2 * said[:, _SHARPNESS, None]).clamp(-1, 4).exp()
        first = choose(_place_logits(under_lobes(pooled, seen.widths[width]), sharpness), _DIRECTION)
        by_ring = (weights @ seen.words[rows, :, ap, :, first])[:, 0]
        ring = choose(_place_logits(by_ring, sharpness * (1 - is_sector[:, None])), _RING)
        return torch.stack([ap, width, ring, first], 1)

    def forward(self, seen: Seen, n_lobes: int, levels: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Lobes (B, n_lobes, 4) and their log chance: drawn at quantiles `levels` of that shape, or the likeliest."""
        encoded, count, device = self.encoder(seen), seen.inputs.shape[0], seen.inputs.device
        lobes = torch.zeros(count, n_lobes, 4, dtype=torch.long, device=device)
        rows, log_chance = torch.arange(count, device=device), torch.zeros(count, device=device)
        for lobe in range(n_lobes):
            choose = _Choices(rows.shape[0], device, levels=None if levels is None else levels[rows, lobe])
            added = self._next(seen, encoded, rows, lobes[rows, : lobe + 1], choose)
            log_chance, rows = log_chance.index_add(0, rows, choose.log_chance), rows[choose.going]
            lobes[rows, lobe] = added
            if not makes_a_graph() and len(rows) == 0:
                break
        return lobes, log_chance

    def judge(self, seen: Seen, lobes: Tensor) -> tuple[Tensor, Tensor]:
        """The log chance (B,) of `lobes`, and their entropy. All steps are taken at once."""
        used, device = lobes[..., 1] > 0, lobes.device
        count, order = used.sum(1, True), used.long().argsort(dim=1, descending=True, stable=True)
        # The env skips an unused lobe wherever it stands. Here the used ones come first, and then the choice to stop.
        lobes = lobes.take_along_dim(order[:, : int(count.max()) + 1, None], 1)
        places = torch.arange(lobes.shape[1], device=device)
        rows, lobe = (places <= count).nonzero().unbind(1)
        so_far = lobes[rows] * (places < lobe[:, None])[..., None]
        ap, width, ring, first = lobes[rows, lobe].unbind(1)
        sender = (width > 0) * (1 + 2 * ap + (width > 1))
        follow = _Choices(len(rows), device, torch.stack([sender, width, first, ring], 1))
        self._next(seen, self.encoder(seen), rows, so_far, follow)
        none = torch.zeros(len(lobes), device=device)
        return none.index_add(0, rows, follow.log_chance), none.index_add(0, rows, follow.entropy)
