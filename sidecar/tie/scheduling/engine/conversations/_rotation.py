"""When a held turn takes the place of a conversation in play, though it has to be read again."""

import math
from collections.abc import Iterable

from tie.scheduling._request import Request
from tie.scheduling.cost._model import StepCosts

#: With no maximum wait, turns are held for so long that rotating them all takes this part of the
#: engine's time, but within these bounds. The upper one is half of OpenAI's clients' timeout.
_ROTATING, _HOLD_SECONDS = 0.1, (60.0, 300.0)
#: Parts of the longest hold. After the first, the next free room is kept for a turn. By the second
#: its prompt should have been read.
_RESERVE, _READ_BY = 0.1, 0.9
#: Reading takes this many times its cost, since answers run beside it.
_SLOWDOWN = 1.5
#: The engine stands idle for at most this part of the time that reading the oldest turn takes.
_IDLE = 0.5


class Rotation:
    def __init__(self, max_wait: float | None) -> None:
        self._max_wait, self._limit = max_wait, max_wait or _HOLD_SECONDS[0]
        self._costs = StepCosts()
        self._idled, self._asked_at = 0.0, -math.inf

    def follow(self, costs: StepCosts, held_seconds: float) -> None:
        """`held_seconds` is what reading every held turn would take."""
        least, most = _HOLD_SECONDS
        self._costs = costs
        self._limit = self._max_wait or min(max(held_seconds / _ROTATING, least), most)

    def is_overdue(self, turn: Request, now: float) -> bool:
        return self._waited(turn, now) >= 1

    def is_nearly_overdue(self, turn: Request, now: float) -> bool:
        return self._waited(turn, now) >= _READ_BY

    def has_reservation(self, turn: Request, now: float) -> bool:
        return self._waited(turn, now) >= _RESERVE

    def is_pressing(self, oldest_first: Iterable[Request], now: float) -> bool:
        """Held prompts are read in turn, so the oldest may have to start long before its limit."""
        for turn in oldest_first:
            now += _SLOWDOWN * self._costs.reading(turn.unread, turn.prompt.cached)
            if self.is_nearly_overdue(turn, now):
                return True
        return False

    def has_idled(self, oldest: Request | None, is_idle: bool, now: float) -> bool:
        """Holding saves engine time, and so is pointless while the engine has time to spare."""
        self._idled += min(now - self._asked_at, 1.0) if is_idle else 0.0
        self._asked_at = now
        if oldest and self._idled < _IDLE * self._costs.reading(oldest.prompt.tokens, 0):
            return False
        self._idled = 0.0
        return bool(oldest)

    def _waited(self, turn: Request, now: float) -> float:
        return (now - turn.arrived_at + turn.delay) / self._limit
