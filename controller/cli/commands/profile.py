"""`mplste profile`: the traffic that the running controller's policies expect."""

from typing import Annotated

import typer

from controller.cli import inputs
from controller.cli.app import app
from controller.cli.client import DEFAULT_API, ApiOpt, Client, reporting
from controller.cli.output import JsonFlag, print_json, print_table
from topologies.units import exact_bandwidth, format_bandwidth


@app.command()
def profile(
    file: Annotated[
        str | None, typer.Argument(metavar="[FILE]", help="from,to,bandwidth and optionally class.")
    ] = None,
    demand_scale: inputs.DemandScaleOpt = 1,
    api: ApiOpt = DEFAULT_API,
    json: JsonFlag = False,
) -> None:
    """Show the traffic that pbr and mira expect, or replace it with a file's."""
    client = Client(api)
    with reporting(json):
        if file is None:
            found = client.call("GET", "/v1/profile")
        else:
            demands = [
                {"from": d.src, "to": d.dst, "class": d.service_class}
                | {"bandwidth": exact_bandwidth(d.bandwidth_bps)}
                for d in inputs.read_demands(file, inputs.live_network(client), demand_scale)
            ]
            found = client.call("PUT", "/v1/profile", {"demands": demands})
    if json:
        print_json(found)
        return
    print_table(
        ["FROM", "TO", "CLASS", "BANDWIDTH"],
        (
            [d["from"], d["to"], d["class"], format_bandwidth(d["bandwidth_bps"])]
            for d in found["demands"]
        ),
    )
