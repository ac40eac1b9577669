"""Codewords that a policy composes itself, from a list of shapes. Nothing here looks at the posterior."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hmbt_gym._jit import by_reference, helper, record, scratch, stage
from hmbt_gym._jit.draws import ARMS, stream
from hmbt_gym.paths.model import MOST_PATHS, PATH_NUMBERS
from hmbt_gym.physics.hashing import hash_round
from hmbt_gym.probing.lobes import LOBE_FIELDS, LOBE_WIDTHS, lobe_choices
from hmbt_gym.probing.selection import Codeword, Stock, chirped, phasor
from hmbt_gym.radio.sent import SentArms, locate
from hmbt_gym.scenario import Scenario

SHAPE_FIELDS = (*LOBE_FIELDS, "kind", "height", "leave_out", "user", "number", "side")
"""The numbers that make a shape. A lobe is a shape whose further fields are 0."""
SHAPE_KINDS = ("lobe", "scatter", "path")
"""What a shape's `kind` is an index into."""
SHAPE_HEIGHTS = (1, 2, 4, 8)
"""The lines of directions that a lobe may cover. A shape's `height` is an index into these."""
LOBE, SCATTER, PATH = range(len(SHAPE_KINDS))
SIDES = np.array([0.0, 1.0, -1.0])
_WIDTHS, _HEIGHTS = np.array(LOBE_WIDTHS), np.array(SHAPE_HEIGHTS)
_HASH_ROUNDS = 32  # after these, the scatters' order starts again


@dataclass(frozen=True, eq=False)
class Shapes:
    """One slot: for each episode a list of shapes (E, any, 10), each made of the `SHAPE_FIELDS`.

    Each AP sends the sum of its shapes, each with a random phase. A shape whose `width` is 0 is unused.

    - A `"lobe"` is as in `Lobes`. With a `height`, it is a box: the same sector on so many lines.
    - A `"scatter"` is the next `width` words in the order of the paper's hash functions, round after round.
    - A `"path"` is the beam that matches what is known of the paths to `user`. With `side` 1 or 2, it leans to one
      side or the other in `number`, which counts `PATH_NUMBERS` path after path. Without a path, it is empty.

    With `leave_out`, a lobe or a scatter lacks the directions of the paths that are found for `user`.
    """

    shapes: ArrayLike


@record
class Shape:
    ap: int
    width: int
    ring: int
    direction: int
    kind: int
    height: int
    leave_out: int
    user: int
    number: int
    side: int


def shape_choices(scenario: Scenario) -> tuple[int, ...]:
    """How many values each of the `SHAPE_FIELDS` has."""
    heights, numbers = sum(height <= len(scenario.words.grid) for height in SHAPE_HEIGHTS), len(PATH_NUMBERS)
    return *lobe_choices(scenario), len(SHAPE_KINDS), heights, 2, scenario.n_users, MOST_PATHS * numbers, len(SIDES)


def hashed_order(scenario: Scenario) -> np.ndarray:
    """(K, rounds, N) each AP's words, as one hash function after another sorts them."""
    order = np.zeros((scenario.n_aps, _HASH_ROUNDS, scenario.n_words), np.int32)
    for k, size in enumerate(scenario.codebook_sizes):
        order[k, :, :size] = [hash_round(size, size, 0, k, index)[:, 0] for index in range(_HASH_ROUNDS)]
    return order


@by_reference
class Composing(NamedTuple):
    """Axes: E episodes, R users of all episodes, K APs, N words, D directions."""

    tables: Stock
    keys: np.ndarray  # (E,) as in `Probes`
    shapes: np.ndarray  # (E, any) of Shape
    order: np.ndarray  # `hashed_order`
    scattered: np.ndarray  # (E, K) how far along it each AP has come
    covered: np.ndarray  # (R, K, D) as in `Found`
    used: np.ndarray  # (N,) bool scratch, false between uses
    n_users: int

    @classmethod
    def of(cls, scenario: Scenario, tables: Stock, keys: np.ndarray, covered: np.ndarray | None) -> "Composing":
        """Without a stage of paths, nothing is `covered`."""
        n_episodes, n_aps, n_directions = len(keys), scenario.n_aps, scenario.words.grid[..., 0].size
        return cls(
            tables=tables,
            keys=keys,
            shapes=np.zeros((n_episodes, 0), Shape),
            order=np.zeros((n_aps, 0, 0), np.int32),
            scattered=np.zeros((n_episodes, n_aps), np.int64),
            covered=np.zeros((n_episodes * scenario.n_users, n_aps, n_directions), bool)
            if covered is None
            else covered,
            used=scratch(scenario.n_words, dtype=bool),
            n_users=scenario.n_users,
        )


@helper
def _word_at(rings: np.ndarray, ring: int, n_words: int) -> int:
    """The word of a direction's `rings` that is nearest to `ring` among the first `n_words`, or -1."""
    for nearer in range(min(ring, len(rings) - 1), -1, -1):
        if 0 <= rings[nearer] < n_words:
            return rings[nearer]
    return -1


@helper
def _add_word(job: Composing, e: int, shape: Any, word: int, weight: complex, out: Codeword, count: int) -> int:
    """Append a word to the first `count` arms, unless it is used or left out. Returns the new count."""
    if word < 0 or job.used[word] or count == job.tables.most_arms:
        return count
    user = e * job.n_users + min(shape.user, job.n_users - 1)
    if shape.leave_out and job.covered[user, shape.ap, job.tables.directions.cell[word]]:
        return count
    out.arms[count], out.weights[count], job.used[word] = word, weight, True
    return count + 1


@helper
def _add_sector(job: Composing, e: int, shape: Any, first: int, turn: complex, out: Codeword, count: int) -> int:
    """The same for the part of a lobe that starts at the direction `first`."""
    tables, grid = job.tables, job.tables.directions.grid
    length, stop = grid.shape[1], min(first + _WIDTHS[shape.width], grid.shape[0] * grid.shape[1])
    top, bottom, ring = first // length, (stop - 1) // length + 1, shape.ring * (shape.width == 1 and shape.height == 0)
    for line in range(top, bottom):
        left, right = max(first - line * length, 0), min(stop - line * length, length)
        across = chirped(turn, tables.chirp, bottom - top, line - top)
        for place in range(left, right):
            word = _word_at(grid[line, place], ring, tables.directions.sizes[shape.ap])
            count = _add_word(
                job, e, shape, word, chirped(across, tables.chirp, right - left, place - left), out, count
            )
    return count


@helper
def _add_lobe(job: Composing, e: int, shape: Any, turn: complex, out: Codeword, count: int) -> int:
    height, length = _HEIGHTS[shape.height], job.tables.directions.grid.shape[1]
    for line in range(height):
        across = chirped(turn, job.tables.chirp, height, line)
        count = _add_sector(job, e, shape, shape.direction + line * length, across, out, count)
    return count


@helper
def _add_scatter(job: Composing, e: int, shape: Any, out: Codeword, count: int) -> int:
    k, size = shape.ap, job.tables.directions.sizes[shape.ap]
    for _ in range(min(_WIDTHS[shape.width], job.tables.most_arms - count)):
        at, turn = job.scattered[e, k], phasor(job.tables.phasors, out.key, job.shapes.shape[1] + job.scattered[e, k])
        job.scattered[e, k] = at + 1
        count = _add_word(job, e, shape, job.order[k, at // size % job.order.shape[1], at % size], turn, out, count)
    return count


@stage
def compose(e: int, slot: int, job: Composing, sent: SentArms) -> None:
    """Write the arms of the lobes and the scatters."""
    t, key = locate(sent, e, slot)[1], stream(job.keys[e], ARMS, slot)
    for k in range(job.scattered.shape[1]):
        out, count = Codeword(sent.arms[e, t, k], sent.weights[e, t, k], key + np.uint64(k + 1)), 0
        for index, shape in enumerate(job.shapes[e]):
            if shape.ap == k and shape.width > 0 and shape.kind == LOBE:
                count = _add_lobe(job, e, shape, phasor(job.tables.phasors, key, index), out, count)
            elif shape.ap == k and shape.kind == SCATTER:
                count = _add_scatter(job, e, shape, out, count)
        for word in out.arms[:count]:
            job.used[word] = False
        sent.counts[e, t, k] = count
