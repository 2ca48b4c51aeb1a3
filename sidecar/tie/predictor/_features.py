"""What is kept of a request to learn from: one row of numbers, and no text.

Learned states depend on the columns and their order: a change is a new format.
"""

from collections.abc import Sequence

import numpy as np

from tie.prompts import _sketch
from tie.prompts._conversation import Conversation
from tie.prompts._cues import CUE_COUNT, cues, with_system_rule
from tie.prompts._sketch import Traits, Vectors

#: A μ is stored as its difference from this.
MIDDLE = 5.0
_WAVES = 128
# This generator's values never change between releases of numpy.
_FREQUENCIES = (0.5 * np.random.RandomState(0).randn(CUE_COUNT, _WAVES)).astype(np.float32)

#: The constant 1, then μ and ln σ of the first estimate and of the heads, before any learning.
ONE, FIRST_MU, FIRST_SIGMA, HEADS_MU, HEADS_SIGMA = range(5)
CUES = slice(5, 5 + CUE_COUNT)
GRAMS = slice(CUES.stop, CUES.stop + _sketch.GRAMS)
MARKS = slice(GRAMS.stop, GRAMS.stop + _sketch.MARKS)
SAME = slice(MARKS.stop, MARKS.stop + _sketch.SAME)
#: Random Fourier features of the cues, with which a linear model can bend and combine them.
CURVES = slice(SAME.stop, SAME.stop + 2 * _WAVES)
#: A row that no encoder has read ends here. Otherwise each encoder has its own columns after.
FIRST_WIDTH = CURVES.stop
POOLS = slice(FIRST_WIDTH, None)
#: What the first estimate reads.
TEXT = slice(CUES.start, GRAMS.stop)


def without_encoder(
    conversations: Sequence[Conversation], traits: Sequence[Traits] | None
) -> Vectors:
    conversations = [with_system_rule(conversation) for conversation in conversations]
    rows = np.zeros((len(conversations), FIRST_WIDTH), np.float32)
    if conversations:
        rows[:, ONE] = 1
        rows[:, CUES] = [cues(conversation) for conversation in conversations]
        angles = rows[:, CUES] @ _FREQUENCIES
        rows[:, CURVES] = np.hstack([np.cos(angles), np.sin(angles)]) / _WAVES**0.5
        rows[:, GRAMS] = _sketch.grams(conversations)
        rows[:, MARKS] = _sketch.marks(conversations, traits or [()] * len(conversations))
        rows[:, SAME] = _sketch.sameness(conversations)
    return rows
