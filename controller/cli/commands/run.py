"""`mplste run`: the controller alone."""

import math
from datetime import tzinfo
from functools import wraps
from ipaddress import IPv4Network
from pathlib import Path
from typing import Annotated, Any

import typer

from controller.cli import cluster_options, inputs, live_scheme
from controller.cli.app import app
from controller.cli.client import DEFAULT_API, read_token
from controller.cli.output import note
from controller.runtime.options import DEFAULT_STATE, Endpoints, Options
from topologies.errors import InputError, unknown


def _option(name: str, metavar: str, text: str, hidden: bool = False) -> object:
    return typer.Option(name, metavar=metavar, help=text, hidden=hidden)


def read_options(
    network: inputs.OptionalNetworkArg = None,
    listen: Annotated[
        str, _option("--listen", "HOST:PORT", "Where switches connect.")
    ] = "127.0.0.1:6653",
    api: Annotated[
        str,
        _option(
            "--api", "HOST:PORT", "The REST API and dashboard. Beyond loopback it needs a token."
        ),
    ] = DEFAULT_API,
    state: Annotated[
        Path, _option("--state", "DIR", "Where LSPs and labels are kept.")
    ] = DEFAULT_STATE,
    policy: Annotated[
        list[str] | None,
        _option(
            "--policy",
            "P",
            "The default policy (cspf), or a .py file. Repeat it to load more files.",
        ),
    ] = None,
    profile: Annotated[
        str | None, _option("--profile", "FILE", "The expected traffic, for the pbr policy.")
    ] = None,
    scheme: live_scheme.SchemeOpt = None,
    scheme_interval: live_scheme.IntervalOpt = None,
    capacity: inputs.CapacityOpt = None,
    capacity_scale: inputs.CapacityScaleOpt = 1,
    timezone: Annotated[
        str | None,
        _option(
            "--timezone", "ZONE", "The zone of day profiles, like Europe/Rome. Default: local."
        ),
    ] = None,
    day_length: Annotated[
        float | None, _option("--day-length", "SECONDS", "Run the profiles' day fast, from 00:00.")
    ] = None,
    reoptimize_interval: Annotated[
        float | None, _option("--reoptimize-interval", "SECONDS", "Re-optimize LSPs this often.")
    ] = None,
    audit_interval: Annotated[
        float, _option("--audit-interval", "SECONDS", "Read back and mend each switch this often.")
    ] = 15,
    damping: Annotated[bool, typer.Option(help="Hold a flapping link down for a while.")] = True,
    mtu: Annotated[
        int, typer.Option(metavar="BYTES", min=576, max=60_000, help="The hosts' MTU.")
    ] = 1500,
    trust_port_speeds: Annotated[
        bool, typer.Option("--trust-port-speeds", help="Reserve on links that the file lacks too.")
    ] = False,
    router_ids: Annotated[
        str, _option("--router-ids", "PREFIX", "The switches' addresses, as traceroute shows them.")
    ] = "10.255.0.0/16",
    rate_scale: Annotated[
        float, _option("--rate-scale", "F", "Bit/s on the wire for each nominal bit/s.")
    ] = 1,
    token_file: Annotated[
        Path | None,
        _option("--token-file", "FILE", "The API's bearer token. Default: MPLSTE_TOKEN."),
    ] = None,
    tls_key: Annotated[
        Path | None, _option("--tls-key", "PEM", "The key for OpenFlow over TLS.")
    ] = None,
    tls_cert: Annotated[Path | None, _option("--tls-cert", "PEM", "Its certificate.")] = None,
    tls_ca: Annotated[
        Path | None,
        _option("--tls-ca", "PEM", "The authority that signs the switches' certificates."),
    ] = None,
    etcd: cluster_options.EtcdOpt = None,
    cluster: cluster_options.NameOpt = None,
    etcd_ca: cluster_options.CaOpt = None,
    etcd_cert: cluster_options.CertOpt = None,
    etcd_key: cluster_options.KeyOpt = None,
    etcd_user: cluster_options.UserOpt = None,
    lease: cluster_options.LeaseOpt = None,
    advertise: cluster_options.AdvertiseOpt = None,
    framework: Annotated[str, _option("--framework", "NAME", "os-ken or ryu.")] = "os-ken",
    api_fd: Annotated[
        int | None, _option("--api-fd", "N", "Also serve this inherited socket.", hidden=True)
    ] = None,
    lab_socket: Annotated[
        Path | None, _option("--lab-socket", "PATH", "The lab's control socket.", hidden=True)
    ] = None,
) -> Options:
    """Run the controller alone, for your own Mininet or a testbed."""
    for flag, value in (
        ("--day-length", day_length),
        ("--reoptimize-interval", reoptimize_interval),
        ("--audit-interval", audit_interval),
        ("--rate-scale", rate_scale),
    ):
        if value is not None and not (value > 0 and math.isfinite(value)):
            raise InputError(f"{flag} must be above 0, not {value:g}")
    if len({tls_key is None, tls_cert is None, tls_ca is None}) > 1:
        raise InputError("TLS needs all of --tls-key, --tls-cert and --tls-ca")
    addresses = _address("--listen", listen), _address("--api", api)
    token, zone = read_token(token_file), _zone(timezone)
    shared = cluster_options.read(
        etcd, cluster, etcd_ca, etcd_cert, etcd_key, etcd_user, lease, advertise
    )

    from controller.core.base.settings import Settings
    from topologies.model import Network

    if network is None:
        if profile:
            raise InputError("--profile needs a network file, whose nodes it names")
        note("no network file was given, so port speeds are taken as link capacities")
    known = inputs.read_network(network, capacity, capacity_scale) if network else Network((), ())
    known.capacities()
    if unnumbered := sum(node.dpid is None for node in known.nodes):
        note(
            f"{unnumbered} nodes have no dpid; they take the lowest free ones, in the file's order"
        )
    expected = inputs.read_demands(profile, known, keep_rows=True) if profile else []
    settings = Settings(
        known,
        tuple(policy or ["cspf"]),
        tuple(expected),
        rate_scale,
        zone,
        day_length,
        damping,
        audit_interval,
        reoptimize_interval,
        mtu,
        trust_port_speeds,
        _prefix(router_ids),
        scheme=live_scheme.read_scheme(scheme, scheme_interval, known),
    )

    from controller.openflow.southbound import Tls

    tls = Tls(tls_key, tls_cert, tls_ca) if tls_key and tls_cert and tls_ca else None
    return Options(
        settings, Endpoints(*addresses, token, tls, framework, api_fd, lab_socket), state, shared
    )


@app.command("run")
@wraps(read_options)
def run(**given: Any) -> None:
    options = read_options(**given)

    import logging

    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("mplste").setLevel(logging.INFO)
    if options.cluster:
        from controller.cluster.member import serve_member

        serve_member(options, options.cluster)
    else:
        from controller.runtime.serve import serve

        serve(options)


def _address(flag: str, text: str) -> tuple[str, int]:
    """A bare port is on loopback."""
    host, _, port = text.removeprefix("http://").rstrip("/").rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) < 6 and int(port) <= 0xFFFF):
        raise InputError(f"{flag}: cannot read {text!r} as HOST:PORT, with a port up to 65535")
    return host.strip("[]") or "127.0.0.1", int(port)


def _prefix(text: str) -> IPv4Network:
    try:
        return IPv4Network(text)
    except ValueError:
        raise InputError(f"--router-ids: cannot read {text!r} as an IPv4 prefix") from None


def _zone(name: str | None) -> tzinfo | None:
    import zoneinfo

    try:
        return zoneinfo.ZoneInfo(name) if name else None
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(unknown("time zone", str(name), zoneinfo.available_timezones())) from None
