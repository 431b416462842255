"""The options that put a scheme in charge of a running network."""

from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.output import note
from topologies.errors import InputError

if TYPE_CHECKING:
    from controller.core.base.settings import SchemeSettings
    from topologies.model import Network

_INTERVAL_S = 10.0
_FILE_LIMIT_S = 10.0
# Their first decision may have to compile the solver's kernels.
_BUILT_IN_LIMIT_S = 120.0
_LONGEST_S = 86_400

SchemeOpt = Annotated[
    str | None,
    typer.Option(
        "--scheme",
        metavar="S",
        help="Split the measured traffic by last, peak, oblivious, hybrid or FILE.py. "
        "Each takes options like FILE.py:candidates=8,disjoint,time_limit=60,history=SERIES.",
    ),
]
IntervalOpt = Annotated[
    float | None,
    typer.Option(
        "--scheme-interval",
        metavar="SECONDS",
        help=f"How often the scheme decides. Default: {_INTERVAL_S:g}.",
    ),
]


def read_scheme(
    spec: str | None, interval_s: float | None, network: "Network"
) -> "SchemeSettings | None":
    """A file's code runs, so `spec` must come from the operator."""
    if spec is None:
        if interval_s is not None:
            raise InputError("--scheme-interval needs --scheme")
        return None
    from controller.core.base.settings import SchemeSettings
    from te_apps.schemes import paths, registry, series

    interval_s = _INTERVAL_S if interval_s is None else interval_s
    if not 1 <= interval_s <= _LONGEST_S:
        raise InputError(f"--scheme-interval must be from 1 to {_LONGEST_S:,}, not {interval_s:g}")
    built_in = spec.partition(":")[0] in registry.BUILT_IN
    time_limit = float(max(interval_s, _BUILT_IN_LIMIT_S if built_in else _FILE_LIMIT_S))
    recipe = registry.read_scheme(spec, {"time_limit": time_limit, "history": ""})
    if recipe.name == registry.ORACLE:
        raise InputError(f"{spec} needs the coming matrix, so it cannot run live; try last")
    if not 0 < (time_limit := recipe.common["time_limit"]) <= _LONGEST_S:
        raise InputError(f"{spec}: time_limit must be above 0, and {_LONGEST_S:,} at the most")
    history = None
    if source := recipe.common["history"]:
        if not network.nodes:
            raise InputError(f"{spec}: history= needs a network file, whose nodes it names")
        history = series.read_series(source, paths.PathTable(network), notify=note).bps
    return SchemeSettings(recipe, interval_s, time_limit, history)
