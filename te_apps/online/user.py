"""A user's policy: a `cost` function, a `score` function, or a class with `route`."""

import inspect
import re
import sys
import types
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from te_apps.online.policy import Policy
from te_apps.proposal import checked_costs, describe
from te_apps.routing.bellman_kalaba import search_by_score
from te_apps.routing.graph import Floats
from te_apps.view import View
from topologies.errors import InputError
from topologies.formats.text import at, read_text

Definition = Callable[..., Any]


class _CostFunction(Policy):
    def __init__(self, function: Definition) -> None:
        self.function = function

    def cost(self, view: View) -> Floats:
        # Formulas often divide by zero on full links, which the search never takes.
        with np.errstate(all="ignore"):
            return checked_costs(self.function(view), view)


class _ScoreFunction(Policy):
    def __init__(self, function: Definition) -> None:
        self.function = function

    def route(self, view: View) -> Sequence[int] | None:
        def score(path: tuple[int, ...]) -> Any:
            return self.function(view, list(path))

        return search_by_score(view.graph, view.allowed, view.source, view.targets, score)


class _Router(Policy):
    """An object that has `route`, without being a `Policy`."""

    def __init__(self, function: Definition) -> None:
        self.function = function

    def route(self, view: View) -> Any:
        return self.function(view)


# By a function's name: its wrapper, and the arguments that come before its options.
_FORMS = {
    "cost": (_CostFunction, ("view",)),
    "score": (_ScoreFunction, ("view", "path")),
    "route": (_Router, ("view",)),
}


def split_spec(spec: str) -> tuple[str, str]:
    """A name or a file, and the options after it."""
    file = re.fullmatch(r"(.*?\.py)(?::(.*))?", spec.strip(), re.DOTALL)
    return (file[1], file[2] or "") if file else spec.strip().partition(":")[::2]


@contextmanager
def blamed(name: str, kind: str = "policy") -> Iterator[None]:
    """Turn whatever a user's code raises while it loads into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"{name}: cannot load the {kind}: {describe(error)}") from error


def load_file(name: str) -> types.ModuleType:
    """Run a file as a module of its own."""
    path = Path(name).expanduser()
    with at(name):
        source = read_text(path)
    return run_source(source, path, name)


def run_source(source: str, path: Path, name: str, kind: str = "policy") -> types.ModuleType:
    module = types.ModuleType(f"mplste_{kind}_{zlib.crc32(bytes(path.resolve())):x}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # Dataclasses and pickle look a class's module up.
    with blamed(name, kind):
        exec(compile(source, path, "exec"), vars(module))
    return module


def classes_with(method: str, module: types.ModuleType) -> list[Definition]:
    """The module's own classes that have the method, without those that another extends."""
    classes = [
        member
        for member in vars(module).values()
        if _is_class_with(method, member) and member.__module__ == module.__name__
    ]
    return [*{c for c in classes if not any(c in other.__mro__[1:] for other in classes)}]


def definition_in(found: object, name: str) -> Definition:
    """The class or function that is the policy: the object itself, or the one in a module."""
    if isinstance(found, types.ModuleType):
        members = vars(found)
        functions = [members[key] for key in _FORMS if _form(members.get(key)) == key]
        options = classes_with("route", found) or functions
    else:
        options = [found] if _is_class_with("route", found) or _form(found) else []
    if len(options) != 1:
        names = " and ".join(sorted(option.__name__ for option in options)) or "none"
        raise InputError(
            f"{name}: a policy is one function cost(view) or score(view, path), or one class with "
            f"route(self, view); found {names}"
        )
    definition: Definition = options[0]
    if form := _form(definition):
        arguments = _FORMS[form][1]
        try:
            inspect.signature(definition).bind_partial(*arguments)
        except TypeError:
            raise InputError(f"{name}: write {form}({', '.join(arguments)})") from None
    return definition


def options_of(definition: Definition, given: int | None = None) -> dict[str, inspect.Parameter]:
    """The parameters that the user may set: those after the `given` ones."""
    if given is None:
        given = len(_FORMS[form][1]) if (form := _form(definition)) else 0
    parameters = list(inspect.signature(definition).parameters.values())[given:]
    return {p.name: p for p in parameters if p.kind in (p.KEYWORD_ONLY, p.POSITIONAL_OR_KEYWORD)}


def build(definition: Definition, name: str, options: dict[str, Any]) -> Policy:
    policy: Policy
    with blamed(name):
        if form := _form(definition):
            policy = _FORMS[form][0](partial(definition, **options))
        elif isinstance(made := definition(**options), Policy):
            policy = made
        else:
            policy = _Router(made.route)
        if "name" not in vars(type(policy)):
            policy.name = Path(name).name.removesuffix(".py")
    return policy


def _is_class_with(method: str, member: object) -> bool:
    return inspect.isclass(member) and callable(getattr(member, method, None))


def _form(member: object) -> str | None:
    is_function = callable(member) and not inspect.isclass(member)
    name = getattr(member, "__name__", None)
    return name if is_function and name in _FORMS else None
