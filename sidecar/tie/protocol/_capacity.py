"""What a sidecar and the pickers tell each other, on POST /room."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

from pydantic import BaseModel, Field

from tie.scheduling.cost._kv_layout import MAX_GROUPS, KvGroup, KvLayout

MAX_COUNT = 10**15
#: Of one request. A picker learns from these, so an absurd one would skew its forecasts for long.
MAX_TOKENS = 2**24
_MAX_ADAPTERS = 1024
#: Enough for the names of that many adapters.
MAX_REQUEST_BYTES = 2**19

_Adapter = Annotated[str, Field(max_length=256)]
_Amount = Annotated[float, Field(ge=0, le=1e15)]
_Count = Annotated[int, Field(ge=0, le=MAX_COUNT)]
_Tokens = Annotated[int, Field(ge=0, le=MAX_TOKENS)]
_Share = Annotated[float, Field(ge=0, le=1)]
_Limit = Annotated[float, Field(ge=1, le=1e15)]
#: Pickers multiply these by counts of tokens, and report the products to the operator.
_Seconds = Annotated[float, Field(ge=0, le=1e4)]


class CapacityRequest(BaseModel):
    picker: str = Field(max_length=64)
    held: _Amount
    requests: _Count
    wants_more: bool
    #: The `finished` of the last answer.
    since: _Count | None = None
    adapters: list[_Adapter] = Field([], max_length=_MAX_ADAPTERS)


class Finish(NamedTuple):
    #: See `tie_proto._tags`. 0 if it has none.
    tag: _Count
    prompt_tokens: _Tokens
    cached_tokens: _Tokens
    generated: _Tokens
    complete: bool


class CapacityReport(BaseModel):
    """The pod's engines together. With none connected, there are no slots."""

    slots: _Count
    #: None where there is no such limit.
    kv_tokens: _Limit | None
    step_tokens: _Limit | None
    #: Of a step, a sequence and a prompt token. None until they are measured.
    costs: tuple[_Seconds, _Seconds, _Seconds] | None
    #: Of a token of context behind an output token and a prompt token. 0 from an older sidecar.
    context_costs: tuple[_Seconds, _Seconds] = (0, 0)
    requests: _Count
    wanted_kv_tokens: _Amount
    unread_tokens: _Amount
    #: What its conversations need, in KV caches. 0 unless it is protecting its cache.
    cache_demand: _Amount = 0
    #: For how long an engine has had running requests and taken no step, or has been silent.
    #: 0 from an older sidecar.
    stalled_seconds: _Amount = 0
    share: float = Field(ge=0, le=1.001)
    others_requests: _Count
    #: A count of finishes from an arbitrary start, and those after `since`.
    finished: _Count
    finishes: list[Finish]
    #: LoRA adapters that an engine runs at once. 0 without LoRA, and from an older sidecar.
    max_loras: _Count = 0
    #: The fields of `kv_layout`. An older sidecar gives neither.
    kv_groups: Sequence[tuple[_Share, _Amount, _Amount]] = Field(
        default=KvLayout().groups, max_length=MAX_GROUPS
    )
    kv_tokens_per_request: _Amount = 0
    #: Those that pickers have sent, oldest first, and whether another picker than the asker has.
    adapters: dict[_Adapter, bool] = {}

    @property
    def kv_layout(self) -> KvLayout:
        groups = tuple(KvGroup(*group) for group in self.kv_groups)
        return KvLayout(groups, self.kv_tokens_per_request)
