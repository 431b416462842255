"""Policies by name: built in, installed as an entry point, or in a user's file."""

import difflib
import importlib
import inspect
import math
import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, Any

from te_apps.request import Constraints, Refused, Request
from topologies.errors import InputError, unknown
from topologies.model import Demand, Link, Network, Node
from topologies.profiles import Profile

if TYPE_CHECKING:
    from te_apps.online.policy import Policy

BUILT_IN = {
    "cspf": "cspf.Cspf",
    "min-hop": "min_hop.MinHop",
    "wsp": "wsp.Wsp",
    "swp": "swp.Swp",
    "mira": "mira.Mira",
    "pbr": "pbr.Pbr",
    "balance": "balance.Balance",
    "delay": "delay.Delay",
    "risp": "risp.Risp",
}
ENTRY_POINTS = "mplste.policies"

_TRUTH = {"true": True, "yes": True, "on": True, "1": True}
_TRUTH |= {"false": False, "no": False, "off": False, "0": False}
_KINDS = {"bool": "true or false", "int": "a whole number", "float": "a number", "str": "text"}


def split_specs(text: str, names: Collection[str] = ()) -> list[str]:
    """Split a list of policies. A part that is only `option=value` belongs to the one before.

    So does a flag, if the one before has options: a bare word that is none of the `names`, not even
    misspelt. They are by default those of the policies.

    >>> split_specs("cspf,risp:weight=B,fill, mine.py")
    ['cspf', 'risp:weight=B,fill', 'mine.py']
    """

    def is_flag(part: str) -> bool:
        is_word = re.fullmatch(r"[\w-]+", part) is not None
        return is_word and not difflib.get_close_matches(part, names or _policy_names())

    specs: list[str] = []
    for part in filter(None, map(str.strip, text.split(","))):
        if specs and (re.match(r"[\w-]+\s*=", part) or (":" in specs[-1] and is_flag(part))):
            specs[-1] += ("," if ":" in specs[-1] else ":") + part
        else:
            specs.append(part)
    if not specs:
        raise InputError(f"no policy is named; the built-in ones are {', '.join(BUILT_IN)}")
    return specs


def make_policy(
    spec: str, *, allow_files: bool = False, demands: Iterable[Demand] = ()
) -> "Policy":
    """A new policy from `name` or `name:option=value,option=value`, for use with one engine.

    A name that ends in .py is a file, whose code runs: allow that for the operator alone.
    `demands` is the expected traffic, for policies that take it.

    >>> make_policy("mira:pairs=20").pairs
    20
    """
    from te_apps.online import user

    name, text = user.split_spec(spec)
    if name in BUILT_IN:
        module, _, attribute = BUILT_IN[name].partition(".")
        found = getattr(importlib.import_module(f"{__package__}.{module}"), attribute)
    elif not name.endswith(".py"):
        found = _installed(name)
    elif allow_files:
        found = user.load_file(name)
    else:
        raise InputError("a policy file can be named only on the operator's command line")
    definition = user.definition_in(found, name)
    parameters = user.options_of(definition)
    options = read_options(name, text, {k: v for k, v in parameters.items() if k != "demands"})
    if "demands" in parameters:
        options["demands"] = tuple(demands)
    return user.build(definition, name, options)


@cache
def warm_up() -> None:
    """Load or compile every kernel now, so that no request waits for one."""
    from te_apps.admission import Engine
    from topologies.load import load_network

    links = Link(0, "a", "b", 1, reverse=1), Link(1, "b", "a", 1, reverse=0)
    for spec in *BUILT_IN, "risp:weight=C":
        engine, policy = Engine(Network((Node("a"), Node("b")), links)), make_policy(spec)
        for name, profile in ("admitted", None), ("refused", Profile((0,), (2,))):
            with suppress(Refused):
                request = Request(
                    name, "a", "b", 1, profile, protection="link", reserve_backup=True
                )
                engine.admit(request, policy)
    # Every search for loose hops is tried on this path, which would cross itself in a grid.
    crossing = Constraints(via=("s49", "s7"))
    with suppress(Refused):
        request = Request("x", "s1", "s43", 1, constraints=crossing)
        Engine(load_network("grid:7x7")).admit(request, make_policy("cspf"))


def _policy_names() -> list[str]:
    from importlib.metadata import entry_points

    return [*BUILT_IN, *sorted(entry_points(group=ENTRY_POINTS).names)]


def _installed(name: str) -> object:
    from importlib.metadata import entry_points

    from te_apps.online import user

    installed = entry_points(group=ENTRY_POINTS)
    if name not in installed.names:
        names = _policy_names()
        raise InputError(f"{unknown('policy', name, names)}; choose from {', '.join(names)}")
    with user.blamed(name):
        return installed[name].load()


def read_options(name: str, text: str, parameters: dict[str, inspect.Parameter]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for part in filter(None, map(str.strip, re.split(r",|:(?=[\w-]+=)", text))):
        key, equals, value = map(str.strip, part.partition("="))
        key = key.replace("-", "_")
        if key not in parameters:
            offer = f"it takes {', '.join(parameters)}" if parameters else "it takes none"
            raise InputError(f"{name}: {unknown('option', key, parameters)}; {offer}")
        if key in options:
            raise InputError(f"{name}: option {key} is given twice")
        kind = _kind(parameters[key])
        if not equals and kind != "bool":
            raise InputError(f"{name}: option {key} needs a value, as in {name}:{key}=VALUE")
        try:
            options[key] = _convert(kind, value if equals else "true")
        except (KeyError, ValueError):
            raise InputError(f"{name}: {key} must be {_KINDS[kind]}, not {value[:50]!r}") from None
    for key, parameter in parameters.items():
        if key not in options and parameter.default is parameter.empty:
            raise InputError(f"{name}: option {key} is needed, as in {name}:{key}=VALUE")
    return options


def _kind(parameter: inspect.Parameter) -> str:
    """The option's type, by its annotation or else by its default."""
    words = re.findall(r"\w+", str(parameter.annotation))
    return next((w for w in (*words, type(parameter.default).__name__) if w in _KINDS), "str")


def _convert(kind: str, text: str) -> object:
    if kind == "bool":
        return _TRUTH[text.lower()]
    if kind == "float" and math.isnan(float(text)):
        raise ValueError(text)
    return {"int": int, "float": float, "str": str}[kind](text)
