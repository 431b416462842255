"""`mplste convert`: write any network as our own network file."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from controller.cli import inputs
from controller.cli.app import app
from controller.cli.output import note
from controller.cli.targets import check_targets
from topologies.errors import InputError


@app.command()
def convert(
    network: inputs.NetworkArg,
    target: Annotated[
        Path | None,
        typer.Argument(metavar="[OUTPUT]", help="A YAML or JSON file. Default: standard output."),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="The same as OUTPUT.")
    ] = None,
    demands: inputs.DemandsOpt = None,
    capacity: inputs.CapacityOpt = None,
    capacity_scale: inputs.CapacityScaleOpt = 1,
    demand_scale: inputs.DemandScaleOpt = 1,
    json: Annotated[bool, typer.Option("--json", help="Write JSON instead of YAML.")] = False,
) -> None:
    """Write a network, with its demands, LSPs and VPNs, as YAML."""
    from topologies.formats.native import dump_json, dump_yaml
    from topologies.formats.text import write_file

    if target and output:
        raise InputError("give OUTPUT or --output, not both")
    path = target or output
    if path and path.suffix.lower() not in ("", ".yaml", ".yml", ".json"):
        raise InputError(f"{path}: convert writes YAML or JSON; end the name in .yaml or .json")
    check_targets(inputs.files(network, *(demands or ())), path)
    loaded = inputs.read_network(network, capacity, capacity_scale)
    traffic = inputs.read_demands(demands, loaded, demand_scale, keep_rows=True, required=False)
    loaded = replace(loaded, demands=tuple(traffic))
    if missing := loaded.missing_capacities():
        note(f"{network}: {missing}")
    as_json = json or (path and path.suffix.lower() == ".json")
    text = dump_json(loaded) if as_json else dump_yaml(loaded)
    if path:
        write_file(path, text.encode())
        note(f"wrote {path}")
    else:
        sys.stdout.buffer.write(text.encode())  # UTF-8, whatever the locale.
