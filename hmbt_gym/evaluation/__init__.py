"""Policies, the loop that plays them, and their scores."""

from typing import TYPE_CHECKING

from hmbt_gym.evaluation.episodes import Episodes, Played
from hmbt_gym.evaluation.layers import Layers, keeps, layers_of, names, warn_left_out
from hmbt_gym.evaluation.measured import TABLE_SCORES
from hmbt_gym.evaluation.provenance import channel_digest, has_met, met_users, site_digest
from hmbt_gym.evaluation.replay import Replay, spaces_of
from hmbt_gym.evaluation.result import Result, paired_difference
from hmbt_gym.evaluation.run import Served, evaluate, serve
from hmbt_gym.evaluation.wrappers import WrappedView, as_batch, wrapped
from hmbt_gym.session.policy import uses_belief
from hmbt_gym.session.streams import STREAMS, episode_rng
from hmbt_gym.utils.lazy import on_demand
from hmbt_gym.utils.stats import mean_interval, missed_share, share_difference_interval, share_interval, wilson
from hmbt_gym.utils.versions import versions

if TYPE_CHECKING:
    from hmbt_gym.evaluation.bounds import accuracy_limit

__all__ = [
    "STREAMS",
    "TABLE_SCORES",
    "Episodes",
    "Layers",
    "Played",
    "Replay",
    "Result",
    "Served",
    "WrappedView",
    "accuracy_limit",
    "as_batch",
    "channel_digest",
    "episode_rng",
    "evaluate",
    "has_met",
    "keeps",
    "layers_of",
    "mean_interval",
    "met_users",
    "missed_share",
    "names",
    "paired_difference",
    "serve",
    "share_difference_interval",
    "share_interval",
    "site_digest",
    "spaces_of",
    "uses_belief",
    "versions",
    "warn_left_out",
    "wilson",
    "wrapped",
]

_SLOW = {"accuracy_limit": "bounds"}
__getattr__ = on_demand(__name__, _SLOW)
