"""What the composer is told: of each link, and of the lobes that it has placed so far. Nothing here is learned.

Axes: B observations, U users, K APs, R rings, D directions. A link is one user and one AP.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from hmbt_gym import GLOBAL_FEATURES, LINK_FEATURES, LOBE_WIDTHS, SYSTEM_FEATURES, InputError, Layout

_SNR, _MOST_ARMS = LINK_FEATURES.index("snr_mean"), len(GLOBAL_FEATURES) + SYSTEM_FEATURES.index("most_arms")
_OCTAVES = 6  # of sector widths, whose heaviest masses are inputs
_LEFT_BY_A_PROBE = 0.15  # of the mass under a codeword that is not reported yet
N_INPUTS = len(GLOBAL_FEATURES) + len(SYSTEM_FEATURES) + len(LINK_FEATURES) + 3 + _OCTAVES
N_PROMISED = 6
WIDTHS = torch.tensor(LOBE_WIDTHS)
_MOST_MASS = 1.01  # of a link's posterior, with room for rounding
NO_POSTERIORS = (
    "This network reads the posterior as probabilities, and these observations hold other values. Drop what changes "
    "them, such as NormalizeObservation, or give VecNormalize norm_obs=False."
)


class Seen(NamedTuple):
    """A batch of observations, as the composer reads it."""

    inputs: Tensor  # (B, U, K, N_INPUTS), of about unit size
    present: Tensor  # (B, U, K) false for padding
    words: Tensor  # (B, U, K, R, D) the posterior, less what unreported codewords will tell
    masses: Tensor  # (B, K, 2, U, D) that of each direction's likeliest word, and of the whole direction
    below: Tensor  # (B, U, K, D + 1) that of all directions before each
    snr: Tensor  # (B, U, K) of a single word
    most_arms: Tensor  # (B,)
    widths: Tensor  # `WIDTHS`, on the device of the rest


def makes_a_graph() -> bool:
    """Whether torch is exporting or tracing, so that nothing may branch on a tensor's values."""
    # Torch 2.16 has dropped jit.trace, and is_tracing may follow.
    return torch.compiler.is_exporting() or (hasattr(torch.jit, "is_tracing") and torch.jit.is_tracing())


def holds_posteriors(observations: Tensor, layout: Layout) -> bool:
    """Whether each link's posterior could be one."""
    words = layout.split(observations).posterior
    return makes_a_graph() or bool((words.amin() >= 0) & (words.sum((3, 4)).amax() <= _MOST_MASS))


def check_posteriors(observations: Tensor, layout: Layout) -> None:
    """Refuse normalised observations. Their logarithms would turn every weight into NaN."""
    if not holds_posteriors(observations, layout):
        raise InputError(NO_POSTERIORS)


def see(observations: Tensor, layout: Layout) -> Seen:
    """Each link's inputs are its features, and the most mass that a word or a sector of each width could cover."""
    shared, links, words, unreported = layout.split(observations.float())
    if unreported is not None:
        words = words * (unreported * math.log(_LEFT_BY_A_PROBE)).exp()[:, None]
    likeliest, whole = words.amax(3), words.sum(3)
    heaviest, blocks = [likeliest.amax(3), whole.amax(3), whole.sum(3)], pad(whole, (0, -whole.shape[3] % 2**_OCTAVES))
    for _ in range(_OCTAVES):
        pairs = blocks[..., 1:] + blocks[..., :-1]
        heaviest, blocks = [*heaviest, pairs.amax(3)], pairs[..., ::2]
    logs = 1 + (torch.stack(heaviest, 3) + 1e-4).log() / 4
    inputs = torch.cat([shared[:, None, None].expand(*links.shape[:3], -1), links, logs], 3)
    return Seen(
        inputs=2 * inputs - 1,
        present=links[..., 0] > 0,
        words=words,
        masses=torch.stack([likeliest.transpose(1, 2), whole.transpose(1, 2)], 2),
        below=pad(whole.cumsum(3), (1, 0)),
        snr=10 ** (2 + links[..., _SNR]),
        most_arms=(2 ** (8 * shared[:, _MOST_ARMS])).round(),
        widths=WIDTHS.to(observations.device),
    )


def promised(seen: Seen, rows: Tensor, lobes: Tensor) -> tuple[Tensor, Tensor]:
    """What `lobes` (n, any, 4) mean to each link of the observations `rows`, and the arms (n, K) that each AP has.

    The first is (n, U, K, N_PROMISED): the mass that the link's AP covers, the chance that its user hears another AP,
    how many users will hear the AP, its arms, whether it has any, and how faint each arm is.
    """
    (ap, width, ring, first), (_, n_users, n_aps, _, n_directions) = lobes.unbind(2), seen.words.shape
    size, row = seen.widths[width], rows[:, None]
    sector = seen.below[row, :, ap, (first + size).clamp_max(n_directions)] - seen.below[row, :, ap, first]
    under = torch.where(size[..., None] == 1, seen.words[row, :, ap, ring, first], sector)
    sender = (ap[..., None] == torch.arange(n_aps, device=ap.device)).float()
    covered, arms = (under.mT @ sender).clamp(0, 1), size[:, None].float() @ sender
    audible = seen.snr[rows] / (seen.snr[rows] + 2 * arms.clamp_min(1))
    heard = covered * audible
    from_others, by_anyone = (heard.sum(2, True) - heard).clamp_min(0), heard.sum(1, True)
    chances = (2 * covered.sqrt(), 3 * from_others.sqrt(), by_anyone.sqrt())  # roots spread the small ones out
    parts = (*chances, arms.log1p(), arms.clamp_max(1), 3 - 3 * audible)
    return torch.stack([part.expand(-1, n_users, -1) for part in parts], 3), arms[:, 0]


def free_directions(lobes: Tensor, ap: Tensor, n_directions: int) -> Tensor:
    """(n, D) 1 in the directions that none of the `lobes` of `ap` (n,) covers yet, and 0 elsewhere."""
    mine, first = (lobes[..., 0] == ap[:, None]).float(), lobes[..., 3]
    stop = (first + WIDTHS.to(lobes.device)[lobes[..., 1]]).clamp_max(n_directions)
    edges = mine.new_zeros(lobes.shape[0], n_directions + 1).scatter_add_(1, first, mine).scatter_add_(1, stop, -mine)
    return (1 - edges.cumsum(1)[:, :-1]).clamp_min_(0)


def under_lobes(mass: Tensor, size: Tensor) -> Tensor:
    """(n, D) the `mass` under a lobe of `size` (n,) directions that starts at each."""
    below, starts = pad(mass.cumsum(1), (1, 0)), torch.arange(mass.shape[1], device=mass.device)
    wide = below.gather(1, (starts + size[:, None]).clamp_max(len(starts))) - below[:, :-1]
    return torch.where(size[:, None] > 1, wide, mass)
