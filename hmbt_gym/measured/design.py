"""The best fixed probes of a table, chosen on its past captures alone."""

import numpy as np

from hmbt_gym.measured.belief import TableBelief
from hmbt_gym.measured.past import Past

_CAPTURES = 192  # on which a choice is judged
_MOST_REVISED = 12  # with more probes, no single one matters enough to be chosen again


def _best_next(past: Past, rows: np.ndarray, chosen: list[int]) -> int:
    """The probe that tells most after those `chosen`, on average. Each capture is decoded without its own group."""
    examples = past.examples
    probed = np.isin(np.arange(len(examples.amplitudes)), chosen)
    powers = past.unit * examples.measured[rows].astype(float) ** 2
    beliefs = (TableBelief(past, probed, *one) for one in zip(powers, examples.groups[rows], strict=True))
    told = np.sum([belief.information() for belief in beliefs], axis=0)
    told[chosen] = -1
    return int(told.argmax())


def best_fixed(past: Past, count: int) -> list[int]:
    """Add the probe that tells most until there are `count`, and then choose each again, given all others."""
    if count not in past.designs:
        rows, chosen = np.random.default_rng(0).permutation(len(past.best))[:_CAPTURES], list[int]()
        for _ in range(count):
            chosen.append(_best_next(past, rows, chosen))
        for place in range(count - 1 if count <= _MOST_REVISED else 0):
            chosen[place] = _best_next(past, rows, chosen[:place] + chosen[place + 1 :])
        past.designs[count] = chosen
    return list(past.designs[count])
