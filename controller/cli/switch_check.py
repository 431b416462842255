"""`mplste switches --check`."""

from collections import defaultdict
from typing import Any
from urllib.parse import urlencode

import typer

from controller.cli.client import Client, reporting
from controller.cli.output import print_json, print_table


def check_switches(api: str, only: str | None, json: bool) -> None:
    query = "" if only is None else "?" + urlencode({"switch": only}, errors="replace")
    with reporting(json):
        found = Client(api).call("POST", f"/v1/switches/check{query}")
    if json:
        print_json(found)
    else:
        _print(found["switches"])
    if not found["ok"]:
        raise typer.Exit(1)


def _print(switches: list[dict[str, Any]]) -> None:
    """Switches that have fared alike share a table."""
    alike, faulty = defaultdict(list), defaultdict(list)
    for switch in switches:
        if switch["fault"]:
            faulty[switch["fault"]].append(switch["name"])
        else:
            alike[tuple(map(_row, switch["rules"]))].append(switch["name"])
    for rows, names in alike.items():
        print_table(("rule", "result", "why, and what is lost"), rows, ", ".join(names))
        print()
    for fault, names in faulty.items():
        print(f"not checked: {'each of ' * (len(names) > 1)}{', '.join(names)} {fault}")
    print(f"switches that pass: {sum(switch['ok'] for switch in switches)} of {len(switches)}")


def _row(rule: dict[str, Any]) -> tuple[str, str, str]:
    return rule["kind"], rule["result"], ", so ".join(filter(None, (rule["cause"], rule["lost"])))
