"""Decoders, which turn what was sent and heard into beams. A new one is a file here and a line in `DECODERS`."""

from hmbt_baselines.decoders.base import BeliefDecoder, Decoder
from hmbt_baselines.decoders.decoded import Decoded
from hmbt_baselines.decoders.hard import HardDecoder
from hmbt_baselines.decoders.loudest import LoudestDecoder
from hmbt_baselines.decoders.neighbours import NeighboursDecoder
from hmbt_baselines.decoders.vote import BlindVoteDecoder, VoteDecoder

__all__ = [
    "DECODERS",
    "BeliefDecoder",
    "BlindVoteDecoder",
    "Decoded",
    "Decoder",
    "HardDecoder",
    "LoudestDecoder",
    "NeighboursDecoder",
    "VoteDecoder",
]

DECODERS: dict[str, type[Decoder]] = {
    "belief": BeliefDecoder,
    "vote": VoteDecoder,
    "blind": BlindVoteDecoder,
    "hard": HardDecoder,
    "loudest": LoudestDecoder,
}
"""The decoders, by the names that the option `decoder` takes."""
