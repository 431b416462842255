"""Schemes by name: built in, in a user's file, or given as a Python object."""

import importlib
import inspect
import types
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from te_apps.online import user
from te_apps.online.registry import read_options
from te_apps.proposal import describe
from te_apps.schemes.paths import DEFAULT_CANDIDATES, check_candidates
from topologies.errors import InputError, MplsteError, unknown
from topologies.formats.text import at, read_text

BUILT_IN = ("igp", "optimal", "last", "peak", "oblivious", "hybrid")
ORACLE = "optimal"
"""The one scheme that is handed the matrix that it is judged on."""


class SchemeFault(InputError):
    """A scheme has raised an exception, or returned what is no split."""


@dataclass(frozen=True)
class Scheme:
    """A scheme with its state."""

    split: Callable[..., object]
    train: Callable[..., object] | None = None


@dataclass(frozen=True)
class Recipe:
    """All that it takes to make a scheme in another process, even on another machine."""

    label: str
    name: str
    source: str | None = field(default=None, repr=False)
    """A file's text as it was read, so that editing the file does not change a run."""
    options: Mapping[str, Any] = field(default_factory=dict)
    common: Mapping[str, Any] = field(default_factory=dict)
    """The options that every scheme takes, such as `candidates`."""
    given: object = None
    """A function, a class or an object, in place of a name."""
    lookback: int | None = None
    """How many past matrices decide its answer. None if it may keep state."""

    def make(self) -> Scheme:
        found = self._found()
        split = _definition(found, self.label)
        if not inspect.isclass(split):
            return Scheme(partial(split, **self.options), _train_of(found))
        with user.blamed(self.label, "scheme"):
            made: Any = split(**self.options)
        return Scheme(made.split, _train_of(made))

    def _found(self) -> object:
        if self.source is not None:
            return user.run_source(self.source, Path(self.name), self.label, "scheme")
        if self.name in BUILT_IN:
            return importlib.import_module(f"{__package__}.builtin.{self.name}")
        return self.given


def read_scheme(spec: object, common: Mapping[str, Any]) -> Recipe:
    """Check `name:option=value` or `FILE.py:option=value`. A file's code runs.

    Every scheme takes `candidates`, `disjoint` and the options whose defaults are in `common`,
    unless it has its own of the same name.
    """
    common = {"candidates": DEFAULT_CANDIDATES, "disjoint": False, **common}
    if isinstance(spec, str | Path):
        label = str(spec).strip()
        name, text = user.split_spec(label)
        recipe = _named(label, name)
    else:
        label = name = getattr(spec, "__name__", type(spec).__name__)
        recipe, text = Recipe(label, "", given=spec), ""
    definition = _definition(recipe._found(), name)
    arguments = 0 if inspect.isclass(definition) else 1 + (recipe.name == ORACLE)
    own = user.options_of(definition, arguments)
    kind = inspect.Parameter.KEYWORD_ONLY
    shared = {key: inspect.Parameter(key, kind, default=value) for key, value in common.items()}
    given = read_options(name, text, own | {k: v for k, v in shared.items() if k not in own})
    options = {key: given.pop(key) for key in own if key in given}
    if recipe.name in BUILT_IN and not inspect.isclass(definition):
        window = options.get("window", own["window"].default) if "window" in own else 1
        recipe = replace(recipe, lookback=max(window, 1))
    common |= given
    check_candidates(common["candidates"])
    return replace(recipe, options=options, common=common)


@contextmanager
def blamed(label: str, when: str = "") -> Iterator[None]:
    """Turn whatever a scheme raises into one line."""
    try:
        yield
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        cause = error if isinstance(error, MplsteError) else describe(error)
        raise SchemeFault(f"{label} failed{when}: {cause}") from error


def _named(label: str, name: str) -> Recipe:
    if name in BUILT_IN:
        return Recipe(label, name)
    if not name.endswith(".py"):
        choice = f"choose from {', '.join(BUILT_IN)}, or name a .py file"
        raise InputError(f"{unknown('scheme', name, BUILT_IN)}; {choice}")
    path = Path(name).expanduser()
    with at(name):
        return Recipe(label, str(path.absolute()), read_text(path))


def _definition(found: Any, name: str) -> Callable[..., Any]:
    """The function or bound method that splits, or the class that has it."""
    split = getattr(found, "split", None)
    options: list[Any] = [split] if callable(split) else []
    if inspect.isclass(found):
        options = options and [found]
    elif not isinstance(found, types.ModuleType):
        options = options or list(filter(callable, [found]))
    elif getattr(split, "__module__", None) != found.__name__:
        options = user.classes_with("split", found) or options
    if len(options) != 1:
        names = " and ".join(sorted(option.__name__ for option in options)) or "none"
        raise InputError(
            f"{name}: a scheme is one function split(view), or one class with split(self, view); "
            f"found {names}"
        )
    definition: Callable[..., Any] = options[0]
    try:
        inspect.signature(definition).bind_partial(*["view"] * (not inspect.isclass(definition)))
    except (TypeError, ValueError):
        raise InputError(f"{name}: write split(view)") from None
    return definition


def _train_of(owner: object) -> Callable[..., object] | None:
    """Only `train(view, ...)`: a PyTorch module has a `train` that means something else."""
    train = getattr(owner, "train", None)
    parameters = list(inspect.signature(train).parameters) if inspect.isroutine(train) else []
    return train if parameters[:1] == ["view"] else None
