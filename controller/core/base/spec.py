"""The makings of a spec. The same models check REST bodies, files and stored state."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from ipaddress import IPv4Network
from typing import Annotated, Any, TypeVar, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationError,
    WithJsonSchema,
    model_validator,
)

from topologies.errors import InputError, unknown
from topologies.profiles import Profile, parse_profile
from topologies.units import exact_bandwidth, parse_bandwidth, parse_delay

MAX_NAME = 128
Item = TypeVar("Item")


def _name(text: str) -> str:
    if not 0 < len(text) <= MAX_NAME or not text.isprintable() or text != text.strip():
        raise InputError(f"a name is 1 to {MAX_NAME} printable characters, without outer spaces")
    if "/" in text or not text.strip("."):
        raise InputError("a name becomes part of a URL, so it cannot hold '/' or be only dots")
    return text


def _burst(given: Any) -> float:
    # A bare number might be meant as seconds, milliseconds or bytes.
    if not str(given).strip().endswith("s") or not 0.001 <= (seconds := parse_delay(given)) <= 60:
        raise InputError("a burst is a time from 1ms to 60s, with its unit")
    return seconds


def _text(read: Any, write: Any, example: str, kinds: Sequence[str] = ("string",)) -> Any:
    schema = {"anyOf": [{"type": kind} for kind in kinds], "examples": [example]}
    return PlainValidator(read), PlainSerializer(write), WithJsonSchema(schema)


_BANDWIDTH = _text(parse_bandwidth, exact_bandwidth, "10M", ("string", "number"))
_DELAY = _text(parse_delay, lambda seconds: f"{seconds!r}s", "20ms", ("string", "number"))
_BURST = _text(_burst, lambda seconds: f"{seconds!r}s", "1s")
_PROFILE = _text(lambda text: parse_profile(str(text)), str, "10M 08:00-18:00, 1M otherwise")
_PREFIX = _text(lambda text: IPv4Network(str(text), strict=False), str, "10.0.1.0/24")

Name = Annotated[str, AfterValidator(_name)]
Bandwidth = Annotated[int, *_BANDWIDTH]
Delay = Annotated[float, *_DELAY]
Burst = Annotated[float, *_BURST]
"""How long a meter saves up its rate for."""
DayProfile = Annotated[Profile, *_PROFILE]
Prefix = Annotated[IPv4Network, *_PREFIX]
Many = Annotated[tuple[Item, ...], Field(fail_fast=True)]
"""A list that is read only as far as its first bad item, however many follow."""


class Spec(BaseModel):
    """Something that a user asks for. It is immutable, and has no unknown keys."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        """Null means the default, which is how a PATCH takes a setting away."""
        if not isinstance(given, Mapping):
            return given
        known = _fields(cls)
        for key, value in given.items():
            if key not in known:
                raise InputError(unknown("key", str(key), known))
            # Pydantic would take true for the number 1.
            if isinstance(value, bool) and bool not in (known[key], *get_args(known[key])):
                raise InputError(f"{key} cannot be {str(value).lower()}")
        return {key: value for key, value in given.items() if value is not None}

    def written(self) -> dict[str, Any]:
        """As JSON that reads back the same, without the defaults."""
        return self.model_dump(mode="json", by_alias=True, exclude_defaults=True)


class DemandSpec(Spec):
    """Traffic in one direction between two switches."""

    src: str = Field(alias="from")
    dst: str = Field(alias="to")
    bandwidth: Bandwidth
    service_class: Name | None = Field(None, alias="class")


@cache
def _fields(model: type[Spec]) -> dict[str, Any]:
    return {field.alias or name: field.annotation for name, field in model.model_fields.items()}


Model = TypeVar("Model", bound=BaseModel)


def checked(model: type[Model], fields: object) -> Model:
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        raise InputError(explain(error.errors())) from None


def by_name(kind: str, specs: Iterable[Model], deleted: Iterable[str]) -> dict[str, Model]:
    """The specs of a batch, in which no name may stand twice."""
    named: dict[str, Model] = {}
    gone = set(deleted)
    for spec in specs:
        if named.setdefault(name := vars(spec)["name"], spec) is not spec or name in gone:
            raise InputError(f"{kind} {name} is given twice")
    return named


def explain(errors: Sequence[Mapping[str, Any]]) -> str:
    """The first of Pydantic's errors as one plain sentence."""
    error = errors[0]
    parts = [part for part in error["loc"] if part not in ("body", "query")]
    place = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in parts).lstrip(".")
    if error["type"] == "missing":
        return f"{place or 'the body'} is missing"
    if error["type"] == "json_invalid":
        return f"the body is not JSON: {error['ctx']['error']}"
    message = str(error["msg"]).removeprefix("Value error, ").replace("tuple", "list")
    if error["type"] in ("model_type", "model_attributes_type", "dict_type"):
        return f"{place or 'the body'} should be keys with values"
    message = message.removeprefix("Input ")
    return f"{place}: {message}" if place and not message.startswith(f"{place} ") else message
