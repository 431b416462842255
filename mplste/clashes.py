"""Our packages have names that users also give their own files, such as `controller.py`."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType

PACKAGES = ("controller", "te_apps", "topologies")
_HOME = Path(__file__).resolve().parents[1]


def _stranger(name: str, folders: list[str] | None = None) -> str | None:
    """The user's file that importing `name` from `folders`, or by default, would give."""
    spec = PathFinder.find_spec(name, folders)
    origin = spec.origin if spec else None
    return origin if origin and Path(origin).resolve().parent != _HOME / name else None


def prefer_ours() -> None:
    """For this process and those that it starts, where `PYTHONPATH` or `-m` would hide ours."""
    if any(map(_stranger, PACKAGES)):
        sys.path.insert(0, str(_HOME))
        folders = filter(None, (str(_HOME), os.environ.get("PYTHONPATH")))
        os.environ["PYTHONPATH"] = os.pathsep.join(folders)


def require_ours(*names: str) -> None:
    """Name the clash, where Python would only say that something is not a package."""
    for name in names:
        loaded = getattr(sys.modules.get(name), "__path__", None)
        if not loaded and (file := _stranger(name)):
            raise ImportError(
                f"{file} hides mplste's package `{name}`: rename it, or run from another folder",
                name=name,
                path=file,
            )


@contextmanager
def importing_from(folder: Path) -> Iterator[None]:
    """Let a user's script import the files beside it, also those with our packages' names."""
    theirs = [name for name in PACKAGES if _stranger(name, [str(folder)])]

    def take_out() -> dict[str, ModuleType]:
        names = [name for name in sys.modules if name.partition(".")[0] in theirs]
        return {name: sys.modules.pop(name) for name in names}

    ours = take_out()
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))
        take_out()
        sys.modules.update(ours)
