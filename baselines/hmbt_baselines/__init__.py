"""Classical beam training schemes. A new one is a file here and a line in `registry.BASELINES`."""

import importlib.util
from types import ModuleType

from hmbt_baselines.adaptive.constant import Constant
from hmbt_baselines.adaptive.greedy import Greedy
from hmbt_baselines.adaptive.hiepm import HiePM
from hmbt_baselines.adaptive.infomax import Infomax
from hmbt_baselines.adaptive.random_probes import Random
from hmbt_baselines.adaptive.stopping import Stopping
from hmbt_baselines.decoders import (
    DECODERS,
    BeliefDecoder,
    BlindVoteDecoder,
    Decoded,
    Decoder,
    HardDecoder,
    LoudestDecoder,
    NeighboursDecoder,
    VoteDecoder,
)
from hmbt_baselines.hashed.agile_link import AgileLink
from hmbt_baselines.hashed.hmb import HMB
from hmbt_baselines.hashed.hmb_bayes import HMBBayes
from hmbt_baselines.hashed.hmb_blind import HMBBlind
from hmbt_baselines.hashed.hmb_hard import HMBHard
from hmbt_baselines.hashed.hmb_site import HMBSite
from hmbt_baselines.mobile.neighbours import Neighbours
from hmbt_baselines.mobile.periodic import Periodic
from hmbt_baselines.mobile.tracker import Tracker
from hmbt_baselines.registry import (
    BASELINES,
    MOBILE_BASELINES,
    SHORTLIST,
    format_spec,
    make_policy,
    parse_spec,
    split_specs,
)
from hmbt_baselines.search.coded import Coded
from hmbt_baselines.search.dft_pattern import DFTPattern
from hmbt_baselines.search.eimb import EIMB
from hmbt_baselines.search.exhaustive import Exhaustive, ExhaustiveDFT
from hmbt_baselines.search.fixed import Fixed
from hmbt_baselines.search.hierarchical import Hierarchical
from hmbt_baselines.search.sector_sweep import SectorSweep
from hmbt_baselines.search.two_phase import TwoPhase

__all__ = [
    "BASELINES",
    "DECODERS",
    "EIMB",
    "HMB",
    "MOBILE_BASELINES",
    "SHORTLIST",
    "AgileLink",
    "BeliefDecoder",
    "BlindVoteDecoder",
    "Coded",
    "Constant",
    "DFTPattern",
    "Decoded",
    "Decoder",
    "Exhaustive",
    "ExhaustiveDFT",
    "Fixed",
    "Greedy",
    "HMBBayes",
    "HMBBlind",
    "HMBHard",
    "HMBSite",
    "HardDecoder",
    "HiePM",
    "Hierarchical",
    "Infomax",
    "LoudestDecoder",
    "Neighbours",
    "NeighboursDecoder",
    "Periodic",
    "Random",
    "SectorSweep",
    "Stopping",
    "Tracker",
    "TwoPhase",
    "VoteDecoder",
    "format_spec",
    "make_policy",
    "parse_spec",
    "split_specs",
]


def __getattr__(name: str) -> ModuleType:
    """Modules under their earlier names, such as `hmbt_baselines.greedy`, need no import of their own."""
    if not name.isidentifier() or importlib.util.find_spec(f"{__name__}.{name}") is None:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module(f"{__name__}.{name}")
