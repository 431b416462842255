"""Tell a file's format from the way it starts."""

import re

from topologies.errors import InputError

# Each is tried at the start of the text, once comments and empty lines are gone.
_OPENINGS = {
    "xml": r"<[?!\w]",
    "sndlib": r"\?SNDlib|(META|NODES|LINKS|DEMANDS) *\( *\)?$",
    "repetita": r"(NODES|DEMANDS)[ \t]+\d+$",
    "gml": r"(?i:(\w+[ \t]+(\"[^\"]*\"|[\d.]+)\s+){0,9}graph\s*\[)",
    "dot": r"(?i:(//.*\n|/\*(?s:.*?)\*/\s*)*+(strict\s+)?(di)?graph\b\s*(\"[^\"]*\"|[\w.]*)\s*\{)",
    "pyntm": r"(.*\n){0,50}?\"?(INTERFACES|NODES|DEMANDS)_TABLE\"?[,;|]*$",
    "rocketfuel map": r"\d+\s+@\S*\s.*->|-\d+\s+=\S*\s+r\d+$",
    # Routers are named by place and number, and most places look like San+Jose,+CA.
    "rocketfuel": r"(?=([^\s\d]+\d+[ \t]+){2}[\d.]+$)(?s:.*?)\w,\+[A-Z]",
    "array": r"\[\s*\[",
    "yaml": r"[{\[]\s*([\"'{\[\]}]|\w+ ?:)|---|%YAML",
}
_YAML_SECTION = re.compile(r"^[\"']?(nodes|links|demands)[\"']? *:( *$| *[\[{&#])", re.MULTILINE)
_YAML_BLOCK = re.compile(r"^\w+:( +[\[{&]| *\n(- |[^,;\t]*$))|^- +(\{|\w+: )", re.MULTILINE)


def format_of(text: str) -> str:
    """
    >>> format_of("graph [ ]"), format_of("# ours\\nlinks: []"), format_of("from,to")
    ('gml', 'yaml', 'csv')
    """
    lines = (line.strip() for line in text.lstrip()[:200_000].split("\n"))
    head = "\n".join(line for line in lines if line and not line.startswith(("#", "```")))
    if not head:
        raise InputError("the file is empty")
    for name, opening in _OPENINGS.items():
        if re.match(opening, head, re.MULTILINE):
            return name
    return "yaml" if _YAML_SECTION.search(head) or _YAML_BLOCK.search(head[:2000]) else "csv"
