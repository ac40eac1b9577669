"""The posterior observation for a large codebook, whose leakage does not say where a codeword reaches."""

import numpy as np

from hmbt_gym._jit.simd import padded
from hmbt_gym.belief.responses import responder, transform_at_words
from hmbt_gym.probing.maps import _REACHED, Maps
from hmbt_gym.radio.beams import speller
from hmbt_gym.radio.sent import Sent, SentWeights, room_for


class LargeMaps(Maps):
    """Counts unreported codewords by their true responses at the words' points."""

    def _weights(self, sent: Sent, slot: int) -> SentWeights:
        if isinstance(sent, SentWeights):
            return sent
        asked = sent.only(slot)
        weights = room_for(asked, self._codebook.array.size)
        speller(self._codebook)(asked, weights).run(len(asked.arms), slot=slot)
        return weights

    def _count(self, sent: Sent, slot: int) -> None:
        sent = self._weights(sent, slot)
        senders = sent.senders[(slot - sent.start) % len(sent.senders)]
        responses = np.zeros((len(sent.weights), 1, len(senders), padded(len(self._codebook))), np.complex64)
        responder(transform_at_words(self._codebook), responses)(sent).run(len(responses), slot=slot)
        gains = np.abs(responses[:, 0]) ** 2
        self._lit[:, senders] += np.minimum(gains / (_REACHED * gains.max(2, keepdims=True) + 1e-12), 1)
