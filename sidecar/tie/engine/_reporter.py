"""Puts the engine's state into the protocol's messages. Runs on the stream's thread."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from tie.engine._objectives import own_objective
from tie.engine._prompt import runs_to_limit, session, traits
from tie.engine._rejections import Rejections
from tie.engine._request_tracker import Change, RequestTracker, Ticket
from tie.engine._steps import StepLog
from tie_proto._tags import tag_in
from tie_proto._transport import MAX_BLOCKS
from tie_proto.v1 import scheduler_pb2 as pb


@dataclass(frozen=True)
class Reporter:
    hello: pb.Hello
    tracker: RequestTracker
    steps: StepLog
    rejections: Rejections
    read_prompt: Callable[[Any], str]
    #: The share of the KV cache that is in use.
    kv_usage: Callable[[], float]
    #: Every so manyth of vLLM's block hashes is reported.
    stride: int

    def greet(self) -> pb.Hello:
        """Drops what happened while nobody listened, which would pass for one heartbeat's worth."""
        self.steps.move_to(pb.Steps())
        self.rejections.take()
        return self.hello

    def free_kv_tokens(self) -> int:
        return max(0, int(self.hello.kv_tokens * (1 - self.kv_usage())))

    def unread(self) -> dict[int, int]:
        requests = ((t.number, t.request) for t in list(self.tracker.prefilling.values()))
        return {n: max(1, r.num_prompt_tokens - r.num_computed_tokens) for n, r in requests}

    def describe_progress(self, progress: pb.Progress) -> None:
        progress.SetInParent()
        progress.rejected = self.rejections.take()
        self.steps.move_to(progress.steps)
        for ticket in self.tracker.running():
            progress.generated[ticket.number] = ticket.request.num_output_tokens

    def describe(self, change: Change, ticket: Ticket, event: pb.Event) -> None:
        request = ticket.request
        if change is Change.ADMITTED:
            event.admission.ticket = ticket.number
            event.admission.admitted_at = ticket.admitted_at or 0
            event.admission.picked = ticket.picked
        elif change is Change.STARTED:
            event.first_token.ticket = ticket.number
            event.first_token.made_at = ticket.first_token_at or 0
        elif change is Change.FINISHED:
            event.finish.finished_at = ticket.finished_at
            event.finish.ticket = ticket.number
            event.finish.generated = request.num_output_tokens
            event.finish.complete = ticket.complete
            event.finish.tag = tag_in(request.request_id)
        elif change is Change.RECACHED:
            event.cache_change.ticket = ticket.number
            _describe_size(ticket, event.cache_change.prompt_size)
        else:
            arrival = event.arrival
            arrival.ticket = ticket.number
            arrival.arrived_at = ticket.arrived_at
            # Clamped, because a value that protobuf refuses would end the stream for everyone.
            arrival.max_tokens = min(max(request.max_tokens, 1), 2**32)
            arrival.priority = min(max(ticket.priority, -(2**63)), 2**63 - 1)
            arrival.prompt = self.read_prompt(request).encode(errors="replace").decode()
            arrival.runs_to_limit = runs_to_limit(request)
            arrival.traits.extend(traits(request))
            _describe_size(ticket, arrival.prompt_size)
            halves = (half if half < math.inf else 0 for half in own_objective(request))
            arrival.ttft_seconds, arrival.tpot_seconds = halves
            arrival.delay_seconds, arrival.session = ticket.delay, session(request)
            if size := self.hello.block_tokens:
                count = min(request.num_prompt_tokens // size, MAX_BLOCKS)
                hashes = request.block_hashes[self.stride - 1 : count * self.stride : self.stride]
                arrival.blocks.extend(int.from_bytes(one[:8], "little") for one in hashes)
            if change is Change.REPLAYED:
                arrival.replayed = True
                arrival.running = ticket.admitted_at is not None
                arrival.generated = request.num_output_tokens


def _describe_size(ticket: Ticket, size: pb.PromptSize) -> None:
    size.tokens = ticket.request.num_prompt_tokens
    # A request that vLLM hands back to the queue may have its answer so far cached too.
    size.cached, size.shared = (min(tokens, size.tokens) for tokens in ticket.cached)
