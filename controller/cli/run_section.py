"""The options of `mplste run`, from the `[mplste]` section of a Ryu configuration file."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import typer
from oslo_config.cfg import ConfigParser

from controller.cli.commands.run import read_options
from controller.runtime.options import Options
from topologies.errors import InputError, unknown

SECTION = "mplste"
Section = Mapping[str, list[str]]

_TRUTH = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(
    ("false", "no", "off", "0"), False
)
_NOT_OURS = {
    "framework": "the manager that loads the app decides that",
    "etcd": "a standby's role would keep the other apps from writing, so use `mplste run`",
    **dict.fromkeys(
        ("tls_key", "tls_cert", "tls_ca"),
        "the connections are the manager's, so give it --ctl-privkey, --ctl-cert and --ca-certs",
    ),
}


def read_section(files: Iterable[Path]) -> Section:
    """Each key's values. A later file's take the place of an earlier one's."""
    found: dict[str, list[str]] = {}
    for file in files:
        sections: dict[str, dict[str, list[str]]] = {}
        ConfigParser(str(file), sections).parse()
        for name, keys in sections.items():
            if name.lower() == SECTION:
                found |= {key.replace("-", "_"): values for key, values in keys.items()}
    return found


def options_of(section: Section) -> Options:
    """Read by the command's own parser, so that the two cannot differ."""
    app = typer.Typer(add_completion=False)
    app.command()(read_options)
    command = typer.main.get_command(app)
    known = {str(each.name): each for each in command.params}
    words: list[str] = []
    for key, values in section.items():
        if key in _NOT_OURS:
            raise InputError(f"{key} cannot be set here: {_NOT_OURS[key]}")
        if key not in known:
            raise InputError(unknown("option", key, known.keys() - _NOT_OURS))
        if len(values) > 1 and not known[key].multiple:
            raise InputError(f"{key} is given {len(values)} times")
        words += (word for value in values if value for word in _words(known[key], value))
    try:
        options: Options = command.main(words, "mplste", standalone_mode=False)
    except typer.BadParameter as error:
        raise InputError(f"{error.param.name if error.param else ''}: {error.message}") from None
    return options


def _words(parameter: Any, value: str) -> list[str]:
    if parameter.param_type_name == "argument":
        return [f"./{value}" if value.startswith("-") else value]
    if not parameter.is_flag:
        return [f"{parameter.opts[0]}={value}"]
    if value.lower() not in _TRUTH:
        raise InputError(f"{parameter.name} is true or false, not {value!r}")
    return list((parameter.opts if _TRUTH[value.lower()] else parameter.secondary_opts)[:1])
