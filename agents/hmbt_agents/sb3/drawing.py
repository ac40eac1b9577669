"""What the composers share: they encode links, and draw a list one item after another."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from hmbt_agents.sb3.lobe_inputs import makes_a_graph

NEVER = -1e4  # the logit of what cannot be chosen
SENDER, SIZE = range(2)  # the first two of the choices that make an item
_WIDTH = 1  # the field that is 0 in an unused item


class Encoder(nn.Module):
    """`width` numbers for each link, from its inputs and from those of the links that share its user or its AP."""

    def __init__(self, n_inputs: int, width: int) -> None:
        super().__init__()
        self.n_inputs = n_inputs
        self.embed = nn.Sequential(nn.Linear(n_inputs, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU())
        self.own, self.of_user, self.of_ap = (nn.Linear(width, width) for _ in range(3))

    def forward(self, seen: Any) -> Tensor:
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


def sender_logits(urge: Tensor) -> Tensor:
    """(n, 1 + options) to stop, or to take an option. The users' `urge` (n, U, options) adds up as odds."""
    return pad(urge.amax(1) - _log_chances(urge).amax(1), (1, 0))  # torch cannot export its own logsumexp here


def bell_logits(sizes: Tensor, middle: Tensor, precision: Tensor) -> Tensor:
    """(n, sizes) a bell over the logarithm of the size. However far off its middle is, it stays above `NEVER`."""
    miss = sizes.clamp_min(1).log() - middle[:, None]
    return (-miss.square() * (2 * precision[:, None]).clamp(-3, 3).exp()).clamp_min(NEVER / 2)


def place_logits(mass: Tensor, sharpness: Tensor) -> Tensor:
    """A place's chance is its mass to the power `sharpness`."""
    return sharpness * (mass / (mass.detach().amax(1, True) + 1e-20)).clamp_min(1e-4).log()


class Choices:
    """Makes the choices of n items: those `given` (n, any), draws at the quantiles `levels`, or the likeliest.

    Attributes:
        log_chance: (n,) of the choices so far.
        entropy: (n,) of the senders and the sizes, where choices are given.
    """

    def __init__(
        self, count: int, device: torch.device, given: Tensor | None = None, levels: Tensor | None = None
    ) -> None:
        self._given, self._levels = given, levels
        self.log_chance, self.entropy = torch.zeros(count, device=device), torch.zeros(count, device=device)

    def __call__(self, logits: Tensor, which: int, items: Tensor) -> Tensor:
        """Choice number `which` of the `items` (m,) to which it applies."""
        logs = _log_chances(logits)
        if self._given is not None:
            chosen = self._given[items, which, None]
        elif self._levels is not None:
            below = logs.detach().exp().cumsum(1)
            chosen = torch.searchsorted(below, self._levels[items, which, None] * below[:, -1:])
        else:
            chosen = logits.argmax(1, True)
            if which == SENDER:  # to stop is one choice against many, so it must be likelier than all of them together
                chosen = (1 + logits[:, 1:].argmax(1, True)) * (logs[:, :1].exp() < 0.5)
        self.log_chance = self.log_chance.index_add(0, items, logs.gather(1, chosen)[:, 0])
        if self._given is not None and which in (SENDER, SIZE):
            self.entropy = self.entropy.index_add(0, items, -(logs.exp() * logs).sum(1))
        return chosen[:, 0]


class ListDrawer(nn.Module):
    """Adds items of `n_fields` numbers until it chooses to stop. A subclass has an `encoder`, and makes each item."""

    n_fields: int
    encoder: Encoder

    def next_items(
        self, seen: Any, encoded: Tensor, rows: Tensor, so_far: Tensor, choose: Choices
    ) -> tuple[Tensor, Tensor]:
        """Which of the n lists `so_far` (n, any, fields), of the observations `rows`, go on, and with what."""
        raise NotImplementedError

    def choices_of(self, items: Tensor, seen: Any) -> Tensor:
        """(n, any) the choices that lead to `items` (n, fields)."""
        raise NotImplementedError

    def forward(self, seen: Any, most: int, levels: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Lists (B, most, fields) and their log chance: drawn at quantiles `levels` of that shape, or the likeliest."""
        encoded, count, device = self.encoder(seen), seen.inputs.shape[0], seen.inputs.device
        items = torch.zeros(count, most, self.n_fields, dtype=torch.long, device=device)
        rows, log_chance = torch.arange(count, device=device), torch.zeros(count, device=device)
        for place in range(most):
            choose = Choices(rows.shape[0], device, levels=None if levels is None else levels[rows, place])
            going, added = self.next_items(seen, encoded, rows, items[rows, : max(place, 1)], choose)
            log_chance, rows = log_chance.index_add(0, rows, choose.log_chance), rows[going]
            items[rows, place] = added
            if not makes_a_graph() and len(rows) == 0:
                break
        return items, log_chance

    def judge(self, seen: Any, items: Tensor) -> tuple[Tensor, Tensor]:
        """The log chance (B,) of the lists of `items`, and their entropy. All steps are taken at once."""
        used, device = items[..., _WIDTH] > 0, items.device
        count, order = used.sum(1, True), used.long().argsort(dim=1, descending=True, stable=True)
        # The env skips an unused item wherever it stands. Here the used ones come first, and then the choice to stop.
        items = items.take_along_dim(order[:, : int(count.max()) + 1, None], 1)
        places = torch.arange(items.shape[1], device=device)
        rows, place = (places <= count).nonzero().unbind(1)
        so_far = items[rows] * (places < place[:, None])[..., None]
        follow = Choices(len(rows), device, self.choices_of(items[rows, place], seen))
        self.next_items(seen, self.encoder(seen), rows, so_far, follow)
        none = torch.zeros(len(items), device=device)
        return none.index_add(0, rows, follow.log_chance), none.index_add(0, rows, follow.entropy)
