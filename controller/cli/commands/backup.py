"""`mplste export` and `mplste import`: the whole state, to and from a file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli import cluster_options
from controller.cli.app import app
from controller.cli.output import JsonFlag, print_json
from controller.cli.targets import check_targets
from controller.runtime.options import DEFAULT_STATE, ClusterOptions
from topologies.errors import InputError, MplsteError

if TYPE_CHECKING:
    from controller.core.base.journal import Records

FileArg = Annotated[Path, typer.Argument(metavar="FILE", show_default=False)]
StateOpt = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help=f"As for `mplste run`. Default: {DEFAULT_STATE}."),
]
_COUNTED = {"switches": "switch", "lsps": "lsp", "vpns": "vpn"}


@app.command()
def export(
    file: FileArg,
    state: StateOpt = None,
    etcd: cluster_options.EtcdOpt = None,
    cluster: cluster_options.NameOpt = None,
    etcd_ca: cluster_options.CaOpt = None,
    etcd_cert: cluster_options.CertOpt = None,
    etcd_key: cluster_options.KeyOpt = None,
    etcd_user: cluster_options.UserOpt = None,
    json: JsonFlag = False,
) -> None:
    """Write a controller's state to a file. It may be running."""
    from controller.store.database import read_state
    from controller.store.export import write_export

    at = _place(state, cluster_options.read(etcd, cluster, etcd_ca, etcd_cert, etcd_key, etcd_user))
    check_targets(list(at.glob("state.db*")) if isinstance(at, Path) else [], file)
    if isinstance(at, Path):
        records = read_state(at)
    else:
        from controller.cluster import backup

        records = backup.read_state(at)
    if not records:
        raise InputError(f"{_named(at)} holds no state")
    write_export(file, records)
    _report(f"exported {_named(at)} to {file}", records, json)


@app.command("import")
def import_state(
    file: FileArg,
    state: StateOpt = None,
    etcd: cluster_options.EtcdOpt = None,
    cluster: cluster_options.NameOpt = None,
    etcd_ca: cluster_options.CaOpt = None,
    etcd_cert: cluster_options.CertOpt = None,
    etcd_key: cluster_options.KeyOpt = None,
    etcd_user: cluster_options.UserOpt = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Also if there is a state already.")
    ] = False,
    json: JsonFlag = False,
) -> None:
    """Make an exported file the state of controllers that are stopped."""
    from controller.core.base.journal import UnreadableRecord
    from controller.core.base.settings import Settings
    from controller.runtime.serve import new_core
    from controller.store.database import replace_state
    from controller.store.export import read_export

    at = _place(state, cluster_options.read(etcd, cluster, etcd_ca, etcd_cert, etcd_key, etcd_user))
    try:
        new_core(Settings(), read_export(file))
    except UnreadableRecord as error:
        raise InputError(f"{file} is damaged: {error}") from None

    def check_old(old: "Records") -> None:
        if old and not replace:
            raise MplsteError(f"{_named(at)} holds a state already; --replace overwrites it")

    records = read_export(file)
    if isinstance(at, Path):
        replace_state(at, records, check_old)
    else:
        from controller.cluster import backup

        backup.replace_state(at, records, check_old)
    _report(f"imported {file} into {_named(at)}", records, json)


def _place(state: Path | None, cluster: ClusterOptions | None) -> Path | ClusterOptions:
    if state and cluster:
        raise InputError("give --state or --etcd, not both")
    return cluster or state or DEFAULT_STATE


def _named(place: Path | ClusterOptions) -> str:
    return str(place) if isinstance(place, Path) else f"the cluster {place.name}"


def _report(done: str, records: "Records", json: bool) -> None:
    counts = {name: len(records.get(kind, ())) for name, kind in _COUNTED.items()}
    if json:
        print_json(counts)
    else:
        print(
            f"{done}: {counts['switches']} switches, {counts['lsps']} LSPs, {counts['vpns']} VPNs"
        )
