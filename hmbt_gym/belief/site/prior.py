"""From the flat prior and a site's past users to the prior that the belief starts from."""

from typing import NamedTuple

import numpy as np

from hmbt_gym.belief.leakage import Leakage
from hmbt_gym.belief.priors import Cells, prior_tables
from hmbt_gym.belief.site.past import Located, locate
from hmbt_gym.belief.site.smoothing import Smoothing, smoothed
from hmbt_gym.belief.site.ties import Ties, learn_ties
from hmbt_gym.channels.site import Site
from hmbt_gym.scenario import Scenario

_MOST_BLOCKAGE = 0.99
_MOST_KEPT = 4  # priors of one site, for different link budgets and beliefs


class Start(NamedTuple):
    """What is believed before the first slot. Without a site, the last four are empty."""

    table: np.ndarray  # (K, H, levels) float32, strongest level first
    absent: np.ndarray  # (K,) the chance of "this AP is blocked", which makes each table's sum up to one
    past: Located | None = None
    smoothing: tuple[Smoothing, ...] = ()
    ties: Ties | None = None
    tie_nats: float = 0.0


def _learn(past: Located, scenario: Scenario, flat: np.ndarray, level_db: np.ndarray) -> Start:
    table, count, heard = np.zeros_like(flat), past.lattice.shape[1], past.gain > 0
    absent, chosen = np.minimum(1 - heard.mean(0) * (1 - scenario.blockage), _MOST_BLOCKAGE), []
    for k, mine in enumerate(heard.T):
        snr_db = 10 * np.log10(past.gain[mine, k]) + scenario.power_over_noise_db[k]
        learned, smoothing = smoothed(
            past.hypothesis[mine, k], snr_db, past.lattice, flat[k, :count].astype(float), level_db
        )
        table[k, :count] = learned * (1 - absent[k])
        chosen.append(smoothing)
    ties, nats = learn_ties(past, table, absent) if scenario.site_ties else (None, 0.0)
    return Start(table, absent, past, tuple(chosen), ties, nats)


def start_of(scenario: Scenario, level_db: np.ndarray, cells: Cells | None, leakage: Leakage) -> Start:
    """The scenario's prior over `cells`, or over words if that is None."""
    site, size = scenario.site_source, len(leakage.owner)
    if not isinstance(site, Site):
        absent = min(scenario.blockage, _MOST_BLOCKAGE)
        return Start(prior_tables(scenario, level_db, cells, size, absent), np.full(scenario.n_aps, absent))
    flat, places = prior_tables(scenario, level_db, cells, size, 0.0), cells or scenario.words
    settings = (scenario.power_over_noise_db, scenario.blockage, scenario.site_ties)
    key = (settings, hash((flat.tobytes(), level_db.tobytes(), places.u.tobytes(), places.range_m.tobytes())))
    if key not in site.learned:
        if len(site.learned) >= _MOST_KEPT:
            site.learned.clear()
        site.learned[key] = _learn(locate(site, scenario.words, cells, leakage), scenario, flat, level_db)
    return site.learned[key]
