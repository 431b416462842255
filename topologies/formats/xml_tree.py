"""XML, read within limits, without entities, and with the line of every element."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from topologies.errors import InputError
from topologies.formats.text import MAX_DEPTH, MAX_VALUES, check_size


@dataclass(slots=True)
class Element:
    """An XML element and its children."""

    tag: str
    """The name without its namespace."""
    attributes: list[str]
    """Names and values in turn, which takes a third of a dictionary's memory."""
    line: int
    children: list["Element"] = field(default_factory=list)
    text: str = ""

    @property
    def place(self) -> str:
        return f"line {self.line}"

    def all(self, path: str) -> Iterator["Element"]:
        """The elements at a path like `nodes/node`."""
        tag, _, rest = path.partition("/")
        for child in self.children:
            if tag in (child.tag, "*"):
                yield from child.all(rest) if rest else (child,)

    def first(self, path: str) -> "Element | None":
        return next(self.all(path), None)

    def get(self, path: str) -> str | None:
        """The text at a path, or an attribute's value at a path like `from@node` or `@id`."""
        path, _, attribute = path.partition("@")
        if (element := self.first(path) if path else self) is None:
            return None
        if not attribute:
            return element.text
        names = element.attributes[::2]
        return element.attributes[2 * names.index(attribute) + 1] if attribute in names else None

    def need(self, path: str) -> str:
        if (value := self.get(path)) is None:
            raise InputError(f"<{self.tag}> has no {path.replace('@', ' ').strip()!r}")
        return value


def parse_xml(text: str) -> Element:
    check_size(text.count("<"), MAX_VALUES, "tags")
    parser = expat.ParserCreate()
    parser.buffer_text = parser.ordered_attributes = True
    stack = [Element("", [], 0)]
    texts: list[list[str]] = [[]]
    trimmed = text.lstrip()
    skipped = text.count("\n", 0, len(text) - len(trimmed))

    def start(tag: str, attributes: list[str]) -> None:
        element = Element(tag.rpartition(":")[2], attributes, parser.CurrentLineNumber + skipped)
        if len(stack) > MAX_DEPTH:
            raise InputError(f"{element.place}: nested deeper than the limit of {MAX_DEPTH} levels")
        stack[-1].children.append(element)
        stack.append(element)
        texts.append([])

    def end(tag: str) -> None:
        stack.pop().text = "".join(texts.pop()).strip()

    def doctype(name: str, system: str | None, public: str | None, has_subset: int) -> None:
        if has_subset:
            line = parser.CurrentLineNumber + skipped
            raise InputError(f"line {line}: XML entities are not accepted; remove the DOCTYPE")

    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = lambda data: texts[-1].append(data)
    parser.StartDoctypeDeclHandler = doctype
    try:
        parser.Parse(trimmed, True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise InputError(f"line {error.lineno + skipped}: not valid XML: {cause}") from None
    return stack[0].children[0]
