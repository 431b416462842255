"""Digests of a member's options, by which members notice that they would not act alike."""

import hashlib
from dataclasses import fields, replace
from pathlib import Path

from controller.core.base.settings import SchemeSettings, Settings
from topologies.formats.native import dump_yaml
from topologies.model import Network


def digests(settings: Settings) -> dict[str, str]:
    found = {each.name: _described(getattr(settings, each.name)) for each in fields(settings)}
    return {name: hashlib.sha256(text.encode()).hexdigest()[:16] for name, text in found.items()}


def differing(ours: dict[str, str], theirs: dict[str, str]) -> list[str]:
    """One that only a newer release has is left out."""
    names = (name for name in ours if theirs.get(name, ours[name]) != ours[name])
    return [name.removesuffix("_s").replace("_", " ") for name in names]


def _described(value: object) -> str:
    """Files count by what they hold, as their folders may differ from machine to machine."""
    if isinstance(value, Network):
        return dump_yaml(replace(value, name=""))
    if isinstance(value, SchemeSettings):
        recipe = value.recipe
        options = sorted({**recipe.options, **recipe.common, "history": ""}.items())
        return repr((recipe.source or recipe.name, options, value.interval_s))
    if isinstance(value, tuple):
        return repr([_described(each) for each in value])
    if isinstance(value, str):
        stem, is_file, rest = value.partition(".py")
        if is_file and (file := Path(stem + is_file)).is_file():
            return repr((file.name, file.read_bytes(), rest))
    return repr(value)
