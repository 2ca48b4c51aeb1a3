"""Building blocks whose checks run twice: in the API server as CEL, and offline in Python."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    GetCoreSchemaHandler,
    GetJsonSchemaHandler,
    StringConstraints,
    WithJsonSchema,
    model_validator,
)
from pydantic.alias_generators import to_camel
from pydantic_core import CoreSchema, PydanticCustomError, core_schema

Json = dict[str, Any]


@dataclass(frozen=True)
class Rule:
    """A check beyond OpenAPI. It annotates a type, or stands in a section's `rules`."""

    message: str
    cel: str
    holds: Callable[[Any], bool]
    #: The field to blame, within the section.
    field: str = ""

    def check(self, value: Any) -> Any:
        if not self.holds(value):
            raise PydanticCustomError("rule", self.message, {"field": self.field})
        return value

    def validation(self) -> Json:
        blame = {"fieldPath": f".{self.field}"} if self.field else {}
        return {"rule": self.cel, "message": self.message, **blame}

    def __get_pydantic_core_schema__(
        self, source: Any, handler: GetCoreSchemaHandler
    ) -> CoreSchema:
        return core_schema.no_info_after_validator_function(self.check, handler(source))

    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> Json:
        described = handler(schema)
        earlier = described.get("x-kubernetes-validations", [])
        return {**described, "x-kubernetes-validations": [*earlier, self.validation()]}


class Section(BaseModel):
    """An object of the resource. The docstring under each field is its public description."""

    model_config = ConfigDict(
        alias_generator=to_camel,
        allow_inf_nan=False,
        extra="forbid",
        frozen=True,
        strict=True,
        use_attribute_docstrings=True,
    )
    rules: ClassVar[tuple[Rule, ...]] = ()

    @model_validator(mode="before")
    @classmethod
    def _drop_nulls(cls, given: Any) -> Any:
        """The API server reads `field: null` as an absent field."""
        if isinstance(given, dict):
            return {name: value for name, value in given.items() if value is not None}
        return given

    @model_validator(mode="after")
    def _follow_rules(self) -> Self:
        for rule in self.rules:
            rule.check(self)
        return self

    @classmethod
    def __get_pydantic_json_schema__(
        cls, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> Json:
        described = handler(schema)
        if cls.rules:
            validations = [rule.validation() for rule in cls.rules]
            handler.resolve_ref_schema(described)["x-kubernetes-validations"] = validations
        return described

    def as_json(self) -> Json:
        return self.model_dump(by_alias=True, exclude_none=True)


def text(pattern: str, max_length: int) -> StringConstraints:
    return StringConstraints(pattern=f"^{pattern}$", max_length=max_length)


def or_default(field: str, default: object) -> str:
    """CEL for a field that may be absent: defaults are the operator's, and are not stored."""
    return f"(has(self.{field}) ? self.{field} : {default!r})"


def _check_exponent(quantity: int | str) -> int | str:
    """To work out 1e999999999 would stop the operator for hours."""
    if re.search("[eE][-+]?0*[1-9][0-9]{2}", str(quantity)):
        raise PydanticCustomError("rule", "the exponent may have two digits at most")
    return quantity


DNS_LABEL = "[a-z0-9]([-a-z0-9]*[a-z0-9])?"
_QUANTITY = r"([0-9]+(\.[0-9]*)?|\.[0-9]+)([KMGTPE]i|[numkMGTPE]|[eE][-+]?[0-9]+)?"

ObjectName = Annotated[str, text(rf"{DNS_LABEL}(\.{DNS_LABEL})*", 253)]
Image = Annotated[str, text("[A-Za-z0-9][-A-Za-z0-9_./:@]*", 512)]
HubId = Annotated[str, text("[A-Za-z0-9_/][-A-Za-z0-9_./:]*", 256)]
Labels = Annotated[dict[str, str], Field(max_length=64)]
_LABEL_NAME = "[A-Za-z0-9]([-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?"
_LABEL_KEY = f"^({DNS_LABEL}([.]{DNS_LABEL})*/)?{_LABEL_NAME}$"
CheckedLabels = Annotated[
    dict[str, Annotated[str, text(f"({_LABEL_NAME})?", 63)]],
    Field(max_length=64),
    Rule(
        "has a key that is not a label's",
        f"self.all(key, key.matches('{_LABEL_KEY}'))",
        lambda labels: all(re.fullmatch(_LABEL_KEY, key) for key in labels),
    ),
]
Quantity = Annotated[
    Annotated[int, Field(ge=0)] | Annotated[str, text(_QUANTITY, 32)],
    AfterValidator(_check_exponent),
    WithJsonSchema({"x-kubernetes-int-or-string": True, "minimum": 0, "pattern": f"^{_QUANTITY}$"}),
]
#: Part of a built-in kind. The API server checks it when the operator writes that kind.
Embedded = Annotated[
    Json, WithJsonSchema({"type": "object", "x-kubernetes-preserve-unknown-fields": True})
]
