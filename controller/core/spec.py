"""What a user asks of an LSP. The same models check REST bodies, files and stored state."""

from collections.abc import Mapping, Sequence
from ipaddress import IPv4Network
from typing import Annotated, Any, Literal, Self, TypeVar, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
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
PROTOCOLS = {"icmp": 1, "tcp": 6, "udp": 17}


def _name(text: str) -> str:
    if not 0 < len(text) <= MAX_NAME or not text.isprintable() or text != text.strip():
        raise InputError(f"a name is 1 to {MAX_NAME} printable characters, without outer spaces")
    if "/" in text or not text.strip("."):
        raise InputError("a name becomes part of a URL, so it cannot hold '/' or be only dots")
    return text


def _protocol(value: object) -> object:
    if not isinstance(value, str) or value.isdigit():
        return value
    if value.lower() not in PROTOCOLS:
        raise InputError(f"{unknown('protocol', value, PROTOCOLS)}; give its number")
    return PROTOCOLS[value.lower()]


def _text(read: Any, write: Any, example: str, kinds: Sequence[str] = ("string",)) -> Any:
    schema = {"anyOf": [{"type": kind} for kind in kinds], "examples": [example]}
    return PlainValidator(read), PlainSerializer(write), WithJsonSchema(schema)


_BANDWIDTH = _text(parse_bandwidth, exact_bandwidth, "10M", ("string", "number"))
_DELAY = _text(parse_delay, lambda seconds: f"{seconds!r}s", "20ms", ("string", "number"))
_PROFILE = _text(lambda text: parse_profile(str(text)), str, "10M 08:00-18:00, 1M otherwise")
_PREFIX = _text(lambda text: IPv4Network(str(text), strict=False), str, "10.0.1.0/24")

Name = Annotated[str, AfterValidator(_name)]
Bandwidth = Annotated[int, *_BANDWIDTH]
Delay = Annotated[float, *_DELAY]
DayProfile = Annotated[Profile, *_PROFILE]
Prefix = Annotated[IPv4Network, *_PREFIX]
Priority = Annotated[int, Field(ge=0, le=7)]
TransportPort = Annotated[int, Field(ge=0, le=65535)]
Protection = Literal["link", "node", "path", "none"]


class Spec(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        """Null means the default, which is how a PATCH takes a setting away."""
        if not isinstance(given, Mapping):
            return given
        known = {field.alias or name: field.annotation for name, field in cls.model_fields.items()}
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


class Match(Spec):
    """Which packets from the ingress's hosts. Without `dst`, those to the egress's hosts."""

    src: Prefix | None = None
    dst: Prefix | None = None
    protocol: Annotated[int, Field(ge=0, le=255), BeforeValidator(_protocol)] | None = None
    src_port: TransportPort | None = None
    dst_port: TransportPort | None = None
    dscp: Annotated[int, Field(ge=0, le=63)] | None = None

    @model_validator(mode="after")
    def _ports_need_protocol(self) -> Self:
        has_port = self.src_port is not None or self.dst_port is not None
        if has_port and self.protocol not in (PROTOCOLS["tcp"], PROTOCOLS["udp"]):
            raise InputError("a port needs protocol tcp or udp")
        return self


class AutoBandwidth(Spec):
    """Each `interval` seconds, resize to the mean rate plus `headroom`, within the bounds."""

    min: Bandwidth
    max: Bandwidth
    interval: Annotated[float, Field(ge=1)] = 300
    threshold: Annotated[float, Field(ge=0, le=1)] = 0.1
    """A change by less than this fraction is not made."""
    headroom: Annotated[float, Field(ge=0, le=10)] = 0.1

    @model_validator(mode="after")
    def _bounds(self) -> Self:
        if not 0 < self.min <= self.max:
            raise InputError("min must be above 0 and at most max")
        return self


class LspSpec(Spec):
    name: Name
    src: str = Field(alias="from")
    dst: str = Field(alias="to")
    bandwidth: Bandwidth | None = None
    profile: DayProfile | None = None
    protection: Protection = "link"
    reserve_backup: bool = False
    policy: Annotated[str, Field(max_length=500)] | None = None
    path: tuple[str, ...] | None = None
    ports: tuple[int, ...] | None = None
    """The port out of each switch of `path`, to tell parallel links apart."""
    match: Match = Match()
    setup_priority: Priority = 7
    hold_priority: Priority | None = None
    include_colors: tuple[str, ...] = ()
    exclude_colors: tuple[str, ...] = ()
    exclude_nodes: tuple[str, ...] = ()
    exclude_links: tuple[tuple[str, str], ...] = ()
    via: tuple[str, ...] = ()
    max_hops: Annotated[int, Field(ge=1, le=254)] | None = None
    max_delay: Delay | None = None
    egresses: tuple[str, ...] = ()
    """Other nodes that may serve as the egress, for the policy to choose among."""
    service_class: str | None = Field(None, alias="class")
    police: bool = True
    auto_bandwidth: AutoBandwidth | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.bandwidth is None) == (self.profile is None):
            raise InputError("give either a bandwidth or a profile")
        if self.src in (self.dst, *self.egresses):
            raise InputError(f"an LSP cannot end at {self.src}, where it starts")
        if self.hold_priority is not None and self.hold_priority > self.setup_priority:
            raise InputError(
                "hold_priority cannot be worse (higher) than setup_priority, "
                "or two LSPs could preempt each other forever"
            )
        if self.profile and self.auto_bandwidth:
            raise InputError("auto_bandwidth cannot be combined with a profile")
        if self.reserve_backup and self.protection == "none":
            raise InputError("reserve_backup needs a protection other than none")
        if self.ports is not None and len(self.ports) != len(self.path or ()) - 1:
            raise InputError("ports needs a path, and one port for each of its links")
        return self

    def patched(self, changes: Mapping[str, Any]) -> "LspSpec":
        if changes.get("name", self.name) != self.name:
            raise InputError("an LSP cannot be renamed")
        fields = self.written()
        for new, replaced in (("bandwidth", "profile"), ("profile", "bandwidth")):
            if changes.get(new) is not None:
                fields.pop(replaced, None)
        if "path" in changes:
            fields.pop("ports", None)
        return checked(LspSpec, fields | dict(changes))


Model = TypeVar("Model", bound=BaseModel)


def checked(model: type[Model], fields: object) -> Model:
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        raise InputError(explain(error.errors())) from None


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
