from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class FallbackReason(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    FALLBACK_REASON_UNSPECIFIED: _ClassVar[FallbackReason]
    FALLBACK_REASON_UNREACHABLE: _ClassVar[FallbackReason]
    FALLBACK_REASON_SLOW: _ClassVar[FallbackReason]
    FALLBACK_REASON_NONSENSE: _ClassVar[FallbackReason]
    FALLBACK_REASON_NO_PREDICTOR: _ClassVar[FallbackReason]
FALLBACK_REASON_UNSPECIFIED: FallbackReason
FALLBACK_REASON_UNREACHABLE: FallbackReason
FALLBACK_REASON_SLOW: FallbackReason
FALLBACK_REASON_NONSENSE: FallbackReason
FALLBACK_REASON_NO_PREDICTOR: FallbackReason

class ScheduleRequest(_message.Message):
    __slots__ = ("sent_at", "hello", "events", "progress", "free_kv_tokens", "unread")
    class UnreadEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: int
        value: int
        def __init__(self, key: _Optional[int] = ..., value: _Optional[int] = ...) -> None: ...
    SENT_AT_FIELD_NUMBER: _ClassVar[int]
    HELLO_FIELD_NUMBER: _ClassVar[int]
    EVENTS_FIELD_NUMBER: _ClassVar[int]
    PROGRESS_FIELD_NUMBER: _ClassVar[int]
    FREE_KV_TOKENS_FIELD_NUMBER: _ClassVar[int]
    UNREAD_FIELD_NUMBER: _ClassVar[int]
    sent_at: float
    hello: Hello
    events: _containers.RepeatedCompositeFieldContainer[Event]
    progress: Progress
    free_kv_tokens: int
    unread: _containers.ScalarMap[int, int]
    def __init__(self, sent_at: _Optional[float] = ..., hello: _Optional[_Union[Hello, _Mapping]] = ..., events: _Optional[_Iterable[_Union[Event, _Mapping]]] = ..., progress: _Optional[_Union[Progress, _Mapping]] = ..., free_kv_tokens: _Optional[int] = ..., unread: _Optional[_Mapping[int, int]] = ...) -> None: ...

class Hello(_message.Message):
    __slots__ = ("slots", "kv_tokens", "step_tokens", "max_loras", "kv_groups", "kv_tokens_per_request", "block_tokens", "paces")
    SLOTS_FIELD_NUMBER: _ClassVar[int]
    KV_TOKENS_FIELD_NUMBER: _ClassVar[int]
    STEP_TOKENS_FIELD_NUMBER: _ClassVar[int]
    MAX_LORAS_FIELD_NUMBER: _ClassVar[int]
    KV_GROUPS_FIELD_NUMBER: _ClassVar[int]
    KV_TOKENS_PER_REQUEST_FIELD_NUMBER: _ClassVar[int]
    BLOCK_TOKENS_FIELD_NUMBER: _ClassVar[int]
    PACES_FIELD_NUMBER: _ClassVar[int]
    slots: int
    kv_tokens: int
    step_tokens: int
    max_loras: int
    kv_groups: _containers.RepeatedCompositeFieldContainer[KvGroup]
    kv_tokens_per_request: int
    block_tokens: int
    paces: bool
    def __init__(self, slots: _Optional[int] = ..., kv_tokens: _Optional[int] = ..., step_tokens: _Optional[int] = ..., max_loras: _Optional[int] = ..., kv_groups: _Optional[_Iterable[_Union[KvGroup, _Mapping]]] = ..., kv_tokens_per_request: _Optional[int] = ..., block_tokens: _Optional[int] = ..., paces: bool = ...) -> None: ...

class KvGroup(_message.Message):
    __slots__ = ("share", "window", "prefill_window")
    SHARE_FIELD_NUMBER: _ClassVar[int]
    WINDOW_FIELD_NUMBER: _ClassVar[int]
    PREFILL_WINDOW_FIELD_NUMBER: _ClassVar[int]
    share: float
    window: int
    prefill_window: int
    def __init__(self, share: _Optional[float] = ..., window: _Optional[int] = ..., prefill_window: _Optional[int] = ...) -> None: ...

class Event(_message.Message):
    __slots__ = ("arrival", "admission", "finish", "fallback", "cache_change", "first_token")
    ARRIVAL_FIELD_NUMBER: _ClassVar[int]
    ADMISSION_FIELD_NUMBER: _ClassVar[int]
    FINISH_FIELD_NUMBER: _ClassVar[int]
    FALLBACK_FIELD_NUMBER: _ClassVar[int]
    CACHE_CHANGE_FIELD_NUMBER: _ClassVar[int]
    FIRST_TOKEN_FIELD_NUMBER: _ClassVar[int]
    arrival: Arrival
    admission: Admission
    finish: Finish
    fallback: Fallback
    cache_change: CacheChange
    first_token: FirstToken
    def __init__(self, arrival: _Optional[_Union[Arrival, _Mapping]] = ..., admission: _Optional[_Union[Admission, _Mapping]] = ..., finish: _Optional[_Union[Finish, _Mapping]] = ..., fallback: _Optional[_Union[Fallback, _Mapping]] = ..., cache_change: _Optional[_Union[CacheChange, _Mapping]] = ..., first_token: _Optional[_Union[FirstToken, _Mapping]] = ...) -> None: ...

class Arrival(_message.Message):
    __slots__ = ("ticket", "arrived_at", "max_tokens", "priority", "prompt", "replayed", "running", "generated", "prompt_size", "runs_to_limit", "traits", "ttft_seconds", "tpot_seconds", "delay_seconds", "blocks", "session")
    TICKET_FIELD_NUMBER: _ClassVar[int]
    ARRIVED_AT_FIELD_NUMBER: _ClassVar[int]
    MAX_TOKENS_FIELD_NUMBER: _ClassVar[int]
    PRIORITY_FIELD_NUMBER: _ClassVar[int]
    PROMPT_FIELD_NUMBER: _ClassVar[int]
    REPLAYED_FIELD_NUMBER: _ClassVar[int]
    RUNNING_FIELD_NUMBER: _ClassVar[int]
    GENERATED_FIELD_NUMBER: _ClassVar[int]
    PROMPT_SIZE_FIELD_NUMBER: _ClassVar[int]
    RUNS_TO_LIMIT_FIELD_NUMBER: _ClassVar[int]
    TRAITS_FIELD_NUMBER: _ClassVar[int]
    TTFT_SECONDS_FIELD_NUMBER: _ClassVar[int]
    TPOT_SECONDS_FIELD_NUMBER: _ClassVar[int]
    DELAY_SECONDS_FIELD_NUMBER: _ClassVar[int]
    BLOCKS_FIELD_NUMBER: _ClassVar[int]
    SESSION_FIELD_NUMBER: _ClassVar[int]
    ticket: int
    arrived_at: float
    max_tokens: int
    priority: int
    prompt: str
    replayed: bool
    running: bool
    generated: int
    prompt_size: PromptSize
    runs_to_limit: bool
    traits: _containers.RepeatedScalarFieldContainer[str]
    ttft_seconds: float
    tpot_seconds: float
    delay_seconds: float
    blocks: _containers.RepeatedScalarFieldContainer[int]
    session: int
    def __init__(self, ticket: _Optional[int] = ..., arrived_at: _Optional[float] = ..., max_tokens: _Optional[int] = ..., priority: _Optional[int] = ..., prompt: _Optional[str] = ..., replayed: bool = ..., running: bool = ..., generated: _Optional[int] = ..., prompt_size: _Optional[_Union[PromptSize, _Mapping]] = ..., runs_to_limit: bool = ..., traits: _Optional[_Iterable[str]] = ..., ttft_seconds: _Optional[float] = ..., tpot_seconds: _Optional[float] = ..., delay_seconds: _Optional[float] = ..., blocks: _Optional[_Iterable[int]] = ..., session: _Optional[int] = ...) -> None: ...

class PromptSize(_message.Message):
    __slots__ = ("tokens", "cached", "shared")
    TOKENS_FIELD_NUMBER: _ClassVar[int]
    CACHED_FIELD_NUMBER: _ClassVar[int]
    SHARED_FIELD_NUMBER: _ClassVar[int]
    tokens: int
    cached: int
    shared: int
    def __init__(self, tokens: _Optional[int] = ..., cached: _Optional[int] = ..., shared: _Optional[int] = ...) -> None: ...

class CacheChange(_message.Message):
    __slots__ = ("ticket", "prompt_size")
    TICKET_FIELD_NUMBER: _ClassVar[int]
    PROMPT_SIZE_FIELD_NUMBER: _ClassVar[int]
    ticket: int
    prompt_size: PromptSize
    def __init__(self, ticket: _Optional[int] = ..., prompt_size: _Optional[_Union[PromptSize, _Mapping]] = ...) -> None: ...

class Admission(_message.Message):
    __slots__ = ("ticket", "admitted_at", "picked")
    TICKET_FIELD_NUMBER: _ClassVar[int]
    ADMITTED_AT_FIELD_NUMBER: _ClassVar[int]
    PICKED_FIELD_NUMBER: _ClassVar[int]
    ticket: int
    admitted_at: float
    picked: bool
    def __init__(self, ticket: _Optional[int] = ..., admitted_at: _Optional[float] = ..., picked: bool = ...) -> None: ...

class FirstToken(_message.Message):
    __slots__ = ("ticket", "made_at")
    TICKET_FIELD_NUMBER: _ClassVar[int]
    MADE_AT_FIELD_NUMBER: _ClassVar[int]
    ticket: int
    made_at: float
    def __init__(self, ticket: _Optional[int] = ..., made_at: _Optional[float] = ...) -> None: ...

class Finish(_message.Message):
    __slots__ = ("ticket", "generated", "complete", "tag", "finished_at")
    TICKET_FIELD_NUMBER: _ClassVar[int]
    GENERATED_FIELD_NUMBER: _ClassVar[int]
    COMPLETE_FIELD_NUMBER: _ClassVar[int]
    TAG_FIELD_NUMBER: _ClassVar[int]
    FINISHED_AT_FIELD_NUMBER: _ClassVar[int]
    ticket: int
    generated: int
    complete: bool
    tag: int
    finished_at: float
    def __init__(self, ticket: _Optional[int] = ..., generated: _Optional[int] = ..., complete: bool = ..., tag: _Optional[int] = ..., finished_at: _Optional[float] = ...) -> None: ...

class Fallback(_message.Message):
    __slots__ = ("reason",)
    REASON_FIELD_NUMBER: _ClassVar[int]
    reason: FallbackReason
    def __init__(self, reason: _Optional[_Union[FallbackReason, str]] = ...) -> None: ...

class Progress(_message.Message):
    __slots__ = ("generated", "steps", "rejected")
    class GeneratedEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: int
        value: int
        def __init__(self, key: _Optional[int] = ..., value: _Optional[int] = ...) -> None: ...
    GENERATED_FIELD_NUMBER: _ClassVar[int]
    STEPS_FIELD_NUMBER: _ClassVar[int]
    REJECTED_FIELD_NUMBER: _ClassVar[int]
    generated: _containers.ScalarMap[int, int]
    steps: Steps
    rejected: int
    def __init__(self, generated: _Optional[_Mapping[int, int]] = ..., steps: _Optional[_Union[Steps, _Mapping]] = ..., rejected: _Optional[int] = ...) -> None: ...

class Steps(_message.Message):
    __slots__ = ("sequences", "prompt_tokens", "seconds", "context", "prompt_context")
    SEQUENCES_FIELD_NUMBER: _ClassVar[int]
    PROMPT_TOKENS_FIELD_NUMBER: _ClassVar[int]
    SECONDS_FIELD_NUMBER: _ClassVar[int]
    CONTEXT_FIELD_NUMBER: _ClassVar[int]
    PROMPT_CONTEXT_FIELD_NUMBER: _ClassVar[int]
    sequences: _containers.RepeatedScalarFieldContainer[int]
    prompt_tokens: _containers.RepeatedScalarFieldContainer[int]
    seconds: _containers.RepeatedScalarFieldContainer[float]
    context: _containers.RepeatedScalarFieldContainer[float]
    prompt_context: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, sequences: _Optional[_Iterable[int]] = ..., prompt_tokens: _Optional[_Iterable[int]] = ..., seconds: _Optional[_Iterable[float]] = ..., context: _Optional[_Iterable[float]] = ..., prompt_context: _Optional[_Iterable[float]] = ...) -> None: ...

class ScheduleResponse(_message.Message):
    __slots__ = ("as_of", "picks", "max_wait_seconds", "no_predictor", "hold", "pacing")
    AS_OF_FIELD_NUMBER: _ClassVar[int]
    PICKS_FIELD_NUMBER: _ClassVar[int]
    MAX_WAIT_SECONDS_FIELD_NUMBER: _ClassVar[int]
    NO_PREDICTOR_FIELD_NUMBER: _ClassVar[int]
    HOLD_FIELD_NUMBER: _ClassVar[int]
    PACING_FIELD_NUMBER: _ClassVar[int]
    as_of: float
    picks: _containers.RepeatedScalarFieldContainer[int]
    max_wait_seconds: float
    no_predictor: bool
    hold: Hold
    pacing: Pacing
    def __init__(self, as_of: _Optional[float] = ..., picks: _Optional[_Iterable[int]] = ..., max_wait_seconds: _Optional[float] = ..., no_predictor: bool = ..., hold: _Optional[_Union[Hold, _Mapping]] = ..., pacing: _Optional[_Union[Pacing, _Mapping]] = ...) -> None: ...

class Hold(_message.Message):
    __slots__ = ("heard", "spare_tokens")
    HEARD_FIELD_NUMBER: _ClassVar[int]
    SPARE_TOKENS_FIELD_NUMBER: _ClassVar[int]
    heard: int
    spare_tokens: float
    def __init__(self, heard: _Optional[int] = ..., spare_tokens: _Optional[float] = ...) -> None: ...

class Pacing(_message.Message):
    __slots__ = ("costs", "tpot_seconds", "tickets", "ticket_tpot_seconds", "assured_tokens")
    COSTS_FIELD_NUMBER: _ClassVar[int]
    TPOT_SECONDS_FIELD_NUMBER: _ClassVar[int]
    TICKETS_FIELD_NUMBER: _ClassVar[int]
    TICKET_TPOT_SECONDS_FIELD_NUMBER: _ClassVar[int]
    ASSURED_TOKENS_FIELD_NUMBER: _ClassVar[int]
    costs: _containers.RepeatedScalarFieldContainer[float]
    tpot_seconds: float
    tickets: _containers.RepeatedScalarFieldContainer[int]
    ticket_tpot_seconds: _containers.RepeatedScalarFieldContainer[float]
    assured_tokens: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, costs: _Optional[_Iterable[float]] = ..., tpot_seconds: _Optional[float] = ..., tickets: _Optional[_Iterable[int]] = ..., ticket_tpot_seconds: _Optional[_Iterable[float]] = ..., assured_tokens: _Optional[_Iterable[float]] = ...) -> None: ...
