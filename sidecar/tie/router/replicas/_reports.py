"""Asks a pod's sidecar for room, and turns its answer into the scheduler's terms."""

import math
from collections.abc import Sequence

from pydantic import BaseModel, Field, ValidationError

from tie.protocol._capacity import CapacityReport, CapacityRequest, Finish
from tie.router.replicas._client import Client
from tie.scheduling.cost._model import Limits, StepCosts
from tie.scheduling.fleet._leases import LeaseRequest
from tie.scheduling.fleet._pod import PodLoad

_JSON = {"content-type": "application/json"}


class _Pressure(BaseModel):
    """All that a sidecar with no /room can say of its room."""

    slots: int = Field(ge=0, le=10**9)
    waiting_requests: int = Field(ge=0, le=10**9)
    running_requests: int = Field(ge=0, le=10**9)


class Reports:
    def __init__(self, client: Client, sidecar: str, picker: str) -> None:
        self._client, self._sidecar, self._picker = client, sidecar, picker
        self._since: int | None = None

    async def next(self, claim: LeaseRequest) -> tuple[PodLoad | None, Sequence[Finish]]:
        """No report if the sidecar is down, has no engine, or makes no sense."""
        try:
            question = CapacityRequest(picker=self._picker, since=self._since, **claim._asdict())
            body = question.model_dump_json().encode()
            response = await self._client.send("POST", self._sidecar, "/room", _JSON, body)
            if response.status == 404:
                return await self._from_older(), ()
            answer = CapacityReport.model_validate_json(response.body)
        except ValidationError:
            return None, ()
        self._since = answer.finished
        return _report(answer) if answer.slots else None, answer.finishes

    async def _from_older(self) -> PodLoad | None:
        response = await self._client.send("GET", self._sidecar, "/pressure")
        told = _Pressure.model_validate_json(response.body)
        requests = told.waiting_requests + told.running_requests
        return PodLoad(Limits(told.slots), requests) if told.slots else None


def _report(answer: CapacityReport) -> PodLoad:
    kv_tokens, step_tokens = answer.kv_tokens or math.inf, answer.step_tokens or math.inf
    costs = answer.costs
    return PodLoad(
        Limits(answer.slots, kv_tokens, step_tokens, answer.kv_layout),
        answer.requests,
        StepCosts(*costs, *answer.context_costs) if costs and costs[0] else None,
        answer.wanted_kv_tokens,
        answer.unread_tokens,
        answer.share,
        answer.others_requests,
        answer.max_loras,
        answer.adapters,
        answer.cache_demand,
        answer.stalled_seconds,
    )
