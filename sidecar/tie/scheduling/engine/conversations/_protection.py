"""Which conversations are in play. Their turns are admitted, and the others' are held.

vLLM evicts what was used longest ago, and nothing is pinned. So a context survives only if it fits
together with everything that was used after it, whether or not that is still wanted.
"""

import math
from collections.abc import Iterable
from itertools import chain, islice
from typing import NamedTuple

from tie.scheduling._request import Request
from tie.scheduling.cost._model import Limits, StepCosts
from tie.scheduling.engine.conversations._footprint import Footprint
from tie.scheduling.engine.conversations._recognition import Conversation, Index
from tie.scheduling.engine.conversations._returns import Returns
from tie.scheduling.engine.conversations._rotation import Rotation

#: Contexts grow. So conversations join up to the first share of the cache, and leave at the second.
_JOIN, _LEAVE = 0.9, 0.98
#: A request with less of the cache than this may use the room between those two.
_SMALL = 0.02
#: A full cache is worth this many seconds of engine time a second.
_RENT = 1.0
_MAX_IDLE, _MAX_BLOCKS = 4096, 200_000
#: Only this many held turns are looked at in one go.
_CONSIDERED = 256


class CacheLoad(NamedTuple):
    in_play: int = 0
    held: int = 0
    #: What both kinds need, in caches. 0 while no conversation is worth keeping.
    demand: float = 0.0
    #: To read the contexts in play again.
    kept_seconds: float = 0.0


class Protection:
    def __init__(self, limits: Limits, block_tokens: int, max_wait: float | None) -> None:
        #: Each turn that is not in play, oldest first.
        self._outside: dict[Request, Conversation] = {}
        self._capacity, self._block_tokens = limits.kv_tokens, block_tokens
        self._rotation = Rotation(max_wait)
        self._index, self._costs = Index(), StepCosts()
        self._turns: dict[Request, Conversation] = {}
        #: Those with no unfinished turn, the longest idle first.
        self._idle: dict[Conversation, None] = {}
        #: Those with no running turn that count as resident, the next to be evicted first.
        self._evictable: dict[Conversation, None] = {}
        self._in_play, self._resident, self._waiting = (
            Footprint(block_tokens, limits.kv_layout) for _ in range(3)
        )
        #: For conversations that have had one turn, and for those that have returned before.
        self._returns, self._keep_seconds = (Returns(), Returns()), [0.0, 0.0]
        self._learned_at = -math.inf

    @property
    def is_active(self) -> bool:
        return any(self._keep_seconds)

    @property
    def held(self) -> dict[Request, Conversation]:
        return self._outside if self.is_active else {}

    @property
    def turns(self) -> list[Request]:
        """Those in play that wait."""
        return [each.turn for each in self._in_play if each.turn and not each.turn.is_admitted]

    @property
    def spare_tokens(self) -> float:
        """What a new prompt may take without being asked about."""
        return max(0.0, _LEAVE * self._capacity - self._in_play.tokens)

    def arrive(self, request: Request, now: float) -> None:
        conversation, known = self._index.find(request.blocks, request.session), 0
        if conversation:
            # The time that a router held it is no part of its client's pause.
            self._end_pause(conversation, max(now - request.delay, conversation.idle_since), True)
            conversation.has_returned = True
            known = len(set(conversation.blocks).intersection(request.blocks))
        conversation = conversation or Conversation()
        conversation.blocks, conversation.session = request.blocks, request.session
        conversation.turn, conversation.known_tokens = request, known * self._block_tokens
        conversation.tokens = request.prompt.tokens + request.forecast.mean
        self._turns[request] = conversation
        self._index.add(conversation)
        if conversation in self._in_play or not request.blocks:
            self._join(conversation)
        else:
            self._hold(conversation)

    def admit(self, request: Request) -> int:
        """Returns the tokens that it has to read again."""
        conversation = self._turns[request]
        self._join(conversation)
        self._evictable.pop(conversation, None)
        return max(0, conversation.known_tokens - request.prompt.cached)

    def finish(self, request: Request, now: float) -> None:
        conversation = self._turns.pop(request)
        conversation.turn, conversation.idle_since = None, now
        conversation.tokens = request.prompt.tokens + request.generated
        self._outside.pop(request, None)
        self._waiting.discard(conversation)
        if not (request.is_admitted and request.blocks):
            self._index.remove(conversation)
            self._forget(conversation)
            return
        self._idle[conversation] = self._evictable[conversation] = None
        self._resident.add(conversation)
        if not self._keep_seconds[conversation.has_returned]:
            self._in_play.discard(conversation)
        while len(self._idle) > _MAX_IDLE or (self._idle and self._index.blocks > _MAX_BLOCKS):
            self._end_pause(oldest := next(iter(self._idle)), now, returned=False)
            self._forget(oldest)
        self._drop_the_unwanted()

    def heartbeat(self, now: float, costs: StepCosts) -> None:
        self._costs = costs
        if now < self._learned_at + 1:
            return
        self._learned_at = now
        sizes = [each.tokens for each in chain(islice(reversed(self._idle), 64), self._in_play)]
        reading = sum(costs.reading(size, 0) for size in sizes) / max(1, sum(sizes))
        self._rotation.follow(costs, reading * self._waiting.tokens)
        rent = _RENT / max(reading * self._capacity, 1e-9)
        for kind, returns in enumerate(self._returns):
            pauses = [now - each.idle_since for each in self._idle if each.has_returned == kind]
            self._keep_seconds[kind] = returns.keep_seconds(pauses, rent)

    def review(self, now: float, ranked: Iterable[Request]) -> None:
        """Lets conversations leave and join. `ranked` turns are the first to be let in."""
        for each in [each for each in self._in_play if not each.turn]:
            if now - each.idle_since > self._keep_seconds[each.has_returned]:
                self._in_play.discard(each)
        if not self.is_active:
            return
        rotation = self._rotation
        for request, each in list(islice(self._outside.items(), _CONSIDERED)):
            if rotation.is_overdue(request, now):
                self._join(each)
        due = self._rotate(now)
        oldest, everyone_fits = next(iter(self._outside), None), self._demand() <= _LEAVE
        first = oldest if oldest and rotation.has_reservation(oldest, now) else due
        for request in dict.fromkeys(islice(chain([first] if first else [], ranked), _CONSIDERED)):
            if each := self._outside.get(request):  # type: ignore[assignment]
                is_small = each.tokens < _SMALL * self._capacity
                may_pass = is_small or (not due and 2 * request.prompt.cached > each.tokens)
                if everyone_fits or (
                    (first not in self._outside or request is first or may_pass)
                    and self._fits(each, _LEAVE if is_small or request is due else _JOIN)
                ):
                    self._join(each)

    def load(self) -> CacheLoad:
        if not self.is_active:
            return CacheLoad(len(self._in_play))
        kept = sum(self._costs.reading(each.tokens, 0) for each in self._in_play)
        return CacheLoad(len(self._in_play), len(self._outside), self._demand(), kept)

    def _demand(self) -> float:
        return (self._in_play.tokens + self._waiting.tokens) / self._capacity

    def _rotate(self, now: float) -> Request | None:
        """Brings the conversations in play within the cache. Returns the turn it made room for."""
        oldest, leavers = next(iter(self._outside), None), list(self._in_play)
        is_reading = any(each.turn and 2 * each.turn.unread > each.tokens for each in leavers)
        if self._rotation.has_idled(oldest, len(self._outside) == len(self._turns), now):
            leavers = [each for each in self._evictable if each in self._in_play]
        elif is_reading or not self._rotation.is_pressing(islice(self._outside, _CONSIDERED), now):
            oldest = None
        self._make_room(self._outside[oldest] if oldest else None, leavers, now)
        self._drop_the_unwanted()
        return oldest

    def _fits(self, conversation: Conversation, share: float) -> bool:
        return not self._resident or (
            self._in_play.tokens_with(conversation) <= share * self._capacity
            and self._resident.tokens_with(conversation) <= self._capacity
        )

    def _make_room(
        self, newcomer: Conversation | None, leavers: list[Conversation], now: float
    ) -> None:
        """They leave in this order. A turn that is overdue stays."""
        room, in_play = _LEAVE * self._capacity, self._in_play
        for each in leavers:
            needed = in_play.tokens_with(newcomer) if newcomer else in_play.tokens
            if needed <= room or (len(in_play) == 1 and not newcomer):
                return
            turn = each.turn
            if not turn or turn.is_admitted:
                in_play.discard(each)
            elif turn.blocks and not self._rotation.is_nearly_overdue(turn, now):
                in_play.discard(each)
                self._hold(each)

    def _hold(self, conversation: Conversation) -> None:
        assert conversation.turn
        self._outside[conversation.turn] = conversation
        self._waiting.add(conversation)
        if conversation.turn.arrived_at < next(iter(self._outside)).arrived_at:
            self._outside = dict(sorted(self._outside.items(), key=lambda x: x[0].arrived_at))
        if conversation not in self._evictable:
            self._resident.discard(conversation)

    def _join(self, conversation: Conversation) -> None:
        assert conversation.turn
        self._outside.pop(conversation.turn, None)
        self._waiting.discard(conversation)
        self._in_play.add(conversation)
        self._resident.add(conversation)

    def _drop_the_unwanted(self) -> None:
        """What is next to be evicted and is not in play is as good as free."""
        while self._evictable and (first := next(iter(self._evictable))) not in self._in_play:
            self._forget(first)

    def _forget(self, conversation: Conversation) -> None:
        self._evictable.pop(conversation, None)
        self._in_play.discard(conversation)
        self._resident.discard(conversation)

    def _end_pause(self, conversation: Conversation, now: float, returned: bool) -> None:
        del self._idle[conversation]
        self._index.remove(conversation)
        self._returns[conversation.has_returned].observe(now - conversation.idle_since, returned)
