"""YAML and JSON, read within limits and with the line of every entry."""

import json
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import yaml

from topologies.errors import InputError, unknown
from topologies.formats.text import MAX_DEPTH, MAX_VALUES, check_size

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_HALVES = re.compile(r"\\u[dD][89abAB][0-9a-fA-F]{2}\\u[dD][c-fC-F][0-9a-fA-F]{2}")
_LITERAL = re.compile(r"true|false|0|-?[1-9][0-9]{0,19}|-?(0|[1-9][0-9]{0,8})\.(0|[0-9]{0,3}[1-9])")
_FOREIGN = re.compile(r"^[ \t]*(```|//|/\*)", re.MULTILINE)
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x84\x86-\x9f\ufffe\uffff]")
_CHARACTERS_PER_VALUE = 32


class Mapping(dict[str, Any]):
    """A mapping that knows the line where it starts, and the line of each key."""

    def __init__(self, line: int = 1) -> None:
        self.line = line
        self.lines: dict[str, int] = {}

    def check_keys(self, known: Collection[str]) -> None:
        for key in self:
            if key not in known:
                line = self.lines.get(key, self.line)
                raise InputError(f"line {line}: {unknown('key', key, known)}")


@dataclass
class _Open:
    """A list or mapping whose end has not come yet."""

    value: Any
    anchor: str | None
    values_before: int
    key: str | None = None
    height: int = 1
    merges: bool = False


def parse_document(text: str, typed: bool = False) -> Any:
    """Read YAML or JSON as `Mapping`s, lists, strings and None.

    Every scalar stays the string that was typed, so `NO`, `007` and `1.10` survive as names.
    With `typed`, unquoted booleans and numbers become values, unless that would respell them.
    An alias counts toward the limits as all that it stands for.

    >>> parse_document("{a: NO, b: [007, null]}")
    {'a': 'NO', 'b': ['007', None]}
    >>> parse_document("[NO, false, 007, 7, '7', 1.5, 1.10]", typed=True)
    ['NO', False, '007', 7, '7', 1.5, '1.10']
    """
    check_size(text.count(",") + text.count(": "), MAX_VALUES, "values")
    try:
        return _compose(text, typed)
    except yaml.YAMLError as error:
        if text.lstrip().startswith("{") and "\\ud" in text.lower():
            return _compose_with_surrogates(text, typed)
        raise _explained(error, text) from None


def _compose_with_surrogates(text: str, typed: bool) -> Any:
    # JSON escapes a character beyond 16 bits as two halves, which YAML refuses.
    try:
        return _compose(_HALVES.sub(lambda pair: json.loads(f'"{pair[0]}"'), text), typed)
    except yaml.YAMLError as error:
        raise _explained(error, text) from None


def _explained(error: yaml.YAMLError, text: str) -> InputError:
    if foreign := _FOREIGN.search(text):
        line = text.count("\n", 0, foreign.start()) + 1
        return InputError(f"line {line}: {foreign[1]} is not YAML or JSON; remove the line")
    lines = text.split("\n")
    if (mark := getattr(error, "problem_mark", None)) is None:
        line = next((n for n, content in enumerate(lines, 1) if _CONTROL.search(content)), 1)
        return InputError(f"line {line}: not valid YAML or JSON: {str(error).splitlines()[0]}")
    content = "".join(lines[mark.line : mark.line + 1])
    problem = getattr(error, "problem", "")
    if "nesting depth" in problem:  # Some builds of libyaml stop before our own check does.
        problem = f"nested deeper than the limit of {MAX_DEPTH} levels"
    elif content.lstrip(" ").startswith("\t"):
        problem = "indent with spaces, not tabs"
    elif (start := getattr(error, "context_mark", None)) and start.line != mark.line:
        problem += f", in what starts on line {start.line + 1}"
    return InputError(f"line {mark.line + 1}: not valid YAML or JSON: {problem}")


def _compose(text: str, typed: bool) -> Any:
    root = _Open([], None, 0)
    stack = [root]
    anchors: dict[str | None, tuple[Any, int, int]] = {}
    values = 0
    for event in yaml.parse(text, _LOADER):
        line = event.start_mark.line + 1 if event.start_mark else 1
        value: Any
        height = 0
        if isinstance(event, yaml.ScalarEvent):
            is_key = isinstance(stack[-1].value, Mapping) and stack[-1].key is None
            is_null = not (event.style or is_key) and event.value in ("", "~", "null")
            value = None if is_null else event.value
            stack[-1].merges |= is_key and value == "<<" and not event.style
            if typed and not (event.style or is_key) and _LITERAL.fullmatch(event.value):
                value = json.loads(event.value)
            size = 1 + len(event.value) // _CHARACTERS_PER_VALUE
            anchors[event.anchor] = value, size, 0
            values += size
        elif isinstance(event, yaml.CollectionStartEvent):
            empty = Mapping(line) if isinstance(event, yaml.MappingStartEvent) else []
            stack.append(_Open(empty, event.anchor, values))
            values += 1
            _check_limits(values, len(stack), line)
            continue
        elif isinstance(event, yaml.CollectionEndEvent):
            done = stack.pop()
            value, height = _merged(done.value) if done.merges else done.value, done.height
            anchors[done.anchor] = value, values - done.values_before, height
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in anchors:
                raise InputError(f"line {line}: *{event.anchor} names no anchor above it")
            value, size, height = anchors[event.anchor]
            values += size
        else:
            continue
        _check_limits(values, len(stack) + height, line)
        stack[-1].height = max(stack[-1].height, height + 1)
        _attach(stack[-1], value, line)
    documents = [document for document in root.value if document is not None]
    if len(documents) > 1:
        raise InputError("the file holds several YAML documents; keep one")
    return documents[0] if documents else None


def _check_limits(values: int, depth: int, line: int) -> None:
    if depth > MAX_DEPTH:
        raise InputError(f"line {line}: nested deeper than the limit of {MAX_DEPTH} levels")
    if values > MAX_VALUES:
        raise InputError(
            f"line {line}: more than the limit of {MAX_VALUES:,} values, aliases included"
        )


def _attach(parent: _Open, value: Any, line: int) -> None:
    if isinstance(parent.value, list):
        parent.value.append(value)
    elif parent.key is not None:
        parent.value[parent.key], parent.key = value, None
    elif not isinstance(value, str):
        raise InputError(f"line {line}: a key must be a name, not a list or a mapping")
    elif value in parent.value:
        first = parent.value.lines[value]
        raise InputError(f"line {line}: the key {value[:100]!r} is also on line {first}")
    else:
        parent.key, parent.value.lines[value] = value, line


def _merged(value: Mapping) -> Mapping:
    bases = value.pop("<<")
    for base in bases if isinstance(bases, list) else [bases]:
        if not isinstance(base, Mapping):
            raise InputError(f"line {value.lines['<<']}: '<<' takes a mapping")
        for key, inherited in base.items():
            value.setdefault(key, inherited)
    return value
