"""What the `optimize` commands share: their options, the call, and the printed result."""

from collections.abc import Iterator
from typing import Annotated, Any

import typer

from controller.cli.client import Client, reporting
from controller.cli.output import print_json, print_table
from topologies.errors import InputError
from topologies.units import format_bandwidth

_SHOWN_LINKS = 8
_PATIENCE_S = 300.0

ApplyFlag = Annotated[bool, typer.Option("--apply", help="Install the plan, make-before-break.")]
TimeLimitOpt = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="Then take the best so far. Default: 30.")
]
OnFailureFlag = Annotated[
    bool, typer.Option("--on-failure", help="From now on, run when a link fails or comes back.")
]
EveryOpt = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="From now on, run this often.")
]
AboveOpt = Annotated[
    float | None,
    typer.Option(metavar="FRACTION", help="From now on, run when a link is measured above this."),
]
HoldDownOpt = Annotated[
    float | None,
    typer.Option(metavar="SECONDS", help="The least time between triggered runs. Default: 30."),
]
MinGainOpt = Annotated[
    float | None,
    typer.Option(
        metavar="FRACTION", help="The least fall in the peak for a triggered plan. Default: 0.02."
    ),
]


def triggers_of(
    on_failure: bool,
    every: float | None,
    above: float | None,
    hold_down: float | None,
    min_gain: float | None,
) -> dict[str, Any] | None:
    if on_failure or every is not None or above is not None:
        from controller.core.apps.runner import Triggers
        from controller.core.base.spec import checked

        when = {"on_failure": on_failure, "every": every, "above": above}
        when |= {"hold_down": hold_down, "min_gain": min_gain}
        # Checked here too, as a plan is applied before they are sent.
        checked(Triggers, when)
        return when
    if hold_down is not None or min_gain is not None:
        raise InputError("--hold-down and --min-gain need --on-failure, --every or --above")
    return None


def run_optimizer(
    kind: str,
    options: dict[str, Any],
    apply: bool,
    triggers: dict[str, Any] | None,
    api: str,
    json: bool,
) -> dict[str, Any] | None:
    """Run now, unless only triggers are given, and then set those. Prints and returns the plan."""
    client, report, armed = Client(api), None, None
    with reporting(json):
        if apply or not triggers:
            patience = _PATIENCE_S + max(0, min(86_400, options.get("time_limit") or 0))
            body = options | {"apply": apply}
            report = client.call("POST", f"/v1/optimize/{kind}", body, patience)
        if triggers:
            body = triggers | {"options": options}
            armed = client.call("PUT", f"/v1/optimize/{kind}/triggers", body)
    if json:
        print_json(report or armed)
        return report
    if report:
        _print_plan(report)
    if armed:
        print_triggers({kind: armed[kind]})
    return report


def print_triggers(by_kind: dict[str, Any]) -> None:
    for kind, triggers in by_kind.items():
        if triggers is None:
            print(f"{kind}: runs only on request")
            continue
        when = [
            triggers["on_failure"] and "when a link fails or comes back",
            triggers["every"] and f"every {triggers['every']:g} s",
            triggers["above"] and f"when a link is above {triggers['above']:.0%}",
        ]
        print(
            f"{kind}: runs {', '.join(filter(None, when)) or 'only on request'}; at most every "
            f"{triggers['hold_down']:g} s, and applies a gain of {triggers['min_gain']:.1%} or more"
        )


def remarks(report: dict[str, Any]) -> Iterator[str]:
    """What is worth saying of a hybrid plan, on files or on the live network."""
    if report.get("max_stretch"):
        yield f"The worst stretch is {report['max_stretch']:.2f}."
    if report.get("target"):
        yield f"The target of {report['target']:.1%} is {'not ' * (not report['meets_target'])}met."
    if report.get("try_shortcuts"):
        yield "Much traffic shares these LSPs' way, so --shortcuts is worth trying."


def _print_plan(report: dict[str, Any]) -> None:
    before, after = report["max_utilization_before"], report["max_utilization"]
    print(f"peak utilization: {before:.1%} before, {after:.1%} with the plan")
    if report.get("worst_failure"):
        print(f"that includes failures; the worst is {report['worst_failure']}")
    for failure in report.get("risen_failures", ())[:_SHOWN_LINKS]:
        peaks = f"{failure['igp_max_utilization']:.1%} to {failure['max_utilization']:.1%}"
        print(f"without {failure['name']}, the peak rises from the IGP's {peaks}")
    if report.get("unrouted_bps"):
        print(f"{format_bandwidth(report['unrouted_bps'])} of demands has no path and is left out")
    used = [link for link in report["links"] if link["before"] or link["after"]]
    links = sorted(used, key=lambda link: -max(link["before"], link["after"]))
    rows = [(x["from"], x["to"], f"{x['before']:.1%}", f"{x['after']:.1%}") for x in links]
    if rows:
        print_table(("from", "to", "before", "after"), rows[:_SHOWN_LINKS], "\nthe busiest links")
    signs = dict.fromkeys(report["added"], "+") | dict.fromkeys(report["changed"], "~")
    lsps = [
        (
            signs.get(lsp["name"], "="),
            lsp["name"],
            format_bandwidth(lsp["bandwidth_bps"]),
            f"{lsp['share']:.1%}" if "share" in lsp else ", ".join(lsp.get("vpns", ())),
            " > ".join(lsp["path"]) or "down",
        )
        for lsp in report["lsps"]
    ]
    if changes := [*lsps, *(("-", name, "", "", "") for name in report["deleted"])]:
        print_table(("", "name", "traffic", "carries", "path"), changes, "\nLSPs")
    counts = ", ".join(f"{len(report[key])} {key}" for key in ("added", "changed", "deleted"))
    late = " Time ran out, so this is the best plan so far." if report.get("timed_out") else ""
    state = "Applied" if report["applied"] else "Nothing has changed yet; --apply makes it"
    print("", *remarks(report), f"{state}: {counts}.{late}", sep="\n")
