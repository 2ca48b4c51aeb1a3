"""What is kept of a request to learn from: one row of numbers, and no text.

Learned states depend on the columns and their order: a change is a new format.
"""

from collections.abc import Sequence

import numpy as np

from tie.prompts import _sketch
from tie.prompts._conversation import Conversation
from tie.prompts._cues import CUE_COUNT, cues
from tie.prompts._sketch import Traits, Vectors
from tie.prompts._stated import StatedLength

#: A μ is stored as its difference from this.
MIDDLE = 5.0

#: The constant 1, then μ and ln σ of the first estimate and of the heads, before any learning.
ONE, FIRST_MU, FIRST_SIGMA, HEADS_MU, HEADS_SIGMA = range(5)
CUES = slice(5, 5 + CUE_COUNT)
GRAMS = slice(CUES.stop, CUES.stop + _sketch.GRAMS)
MARKS = slice(GRAMS.stop, GRAMS.stop + _sketch.MARKS)
SAME = slice(MARKS.stop, MARKS.stop + _sketch.SAME)
#: A row that the encoder has not read ends here.
FIRST_WIDTH = SAME.stop
POOLS = slice(FIRST_WIDTH, None)
#: What the first estimate reads.
TEXT = slice(CUES.start, GRAMS.stop)


def without_encoder(
    conversations: Sequence[Conversation], traits: Sequence[Traits] | None, stated: StatedLength
) -> Vectors:
    rows = np.zeros((len(conversations), FIRST_WIDTH), np.float32)
    if conversations:
        rows[:, ONE] = 1
        rows[:, CUES] = [cues(conversation, stated) for conversation in conversations]
        rows[:, GRAMS] = _sketch.grams(conversations)
        rows[:, MARKS] = _sketch.marks(conversations, traits or [()] * len(conversations))
        rows[:, SAME] = _sketch.sameness(conversations)
    return rows
