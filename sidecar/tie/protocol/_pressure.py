"""What sidecars and pickers tell the operator, on GET /pressure. Only what it reads is here."""

from typing import Annotated, Literal

from pydantic import BaseModel, Field

_Amount = Annotated[float, Field(ge=0, le=1e15)]


class PodPressureReport(BaseModel):
    version: Literal[1]
    #: With no engine connected, the sidecar's empty queue says nothing about vLLM's.
    engines: int = Field(ge=1, le=10**9)
    slots: _Amount = 0
    waiting_requests: _Amount = 0
    running_requests: _Amount = 0
    waiting_tokens: _Amount
    running_tokens: _Amount
    arriving_tokens_per_second: _Amount
    busy_tokens_per_second: _Amount | None
    waiting_seconds: _Amount | None = None
    running_seconds: _Amount | None = None
    arriving_seconds_per_second: _Amount | None = None
    rejected_seconds_per_second: _Amount | None = None
    busy_seconds_per_second: _Amount | None = None
    peak_seconds_per_second: _Amount = 0
    #: None unless the sidecar has an objective.
    objective_seconds_per_second: _Amount | None = None
    objective_met_total: _Amount = 0
    objective_missed_total: _Amount = 0
    objective_unattainable_total: _Amount = 0
    cache_demand: _Amount = 0
    kept_seconds: _Amount = 0


class RouterPressureReport(BaseModel):
    version: Literal[1]
    waiting_requests: _Amount
    waiting_tokens: _Amount
    arriving_tokens_per_second: _Amount
    waiting_seconds: _Amount | None
    arriving_seconds_per_second: _Amount | None
    rejected_seconds_per_second: _Amount | None
    idle_seconds: _Amount | None
    uptime_seconds: _Amount
