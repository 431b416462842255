"""The options that say where etcd is, for `run`, `export` and `import`."""

import os
import re
from pathlib import Path
from typing import Annotated

import typer

from controller.runtime.options import ClusterOptions
from mplste.connection import Address
from topologies.errors import InputError

EtcdOpt = Annotated[
    str | None,
    typer.Option("--etcd", metavar="URL[,URL]", help="Keep the state in etcd, for a standby."),
]
NameOpt = Annotated[
    str | None,
    typer.Option("--cluster", metavar="NAME", help="Tells networks in one etcd apart."),
]
CaOpt = Annotated[
    Path | None, typer.Option(metavar="PEM", help="The authority that signs etcd's certificates.")
]
CertOpt = Annotated[Path | None, typer.Option(metavar="PEM", help="Our certificate for etcd.")]
KeyOpt = Annotated[Path | None, typer.Option(metavar="PEM", help="Its key.")]
UserOpt = Annotated[
    str | None, typer.Option(metavar="NAME", help="With the password in MPLSTE_ETCD_PASSWORD.")
]
LeaseOpt = Annotated[
    int | None,
    typer.Option(
        min=1, max=60, metavar="SECONDS", help="How long the active one may be silent. Default: 2."
    ),
]
AdvertiseOpt = Annotated[
    str | None,
    typer.Option(metavar="URL", help="Where other members send clients. Default: as --api."),
]


def read(
    etcd: str | None,
    name: str | None,
    ca: Path | None,
    cert: Path | None,
    key: Path | None,
    user: str | None,
    lease_s: int | None = None,
    advertise: str | None = None,
) -> ClusterOptions | None:
    if etcd is None:
        given: dict[str, object] = {
            "cluster": name,
            "etcd-ca": ca,
            "etcd-cert": cert,
            "etcd-key": key,
        }
        given |= {"etcd-user": user, "lease": lease_s, "advertise": advertise}
        if flag := next((flag for flag, value in given.items() if value is not None), None):
            raise InputError(f"--{flag} needs --etcd")
        return None
    if name is not None and not re.fullmatch(r"[\w.-]{1,64}", name, re.ASCII):
        raise InputError(f"--cluster: {name!r} may hold only letters, digits, '.', '_' and '-'")
    if (cert is None) != (key is None):
        raise InputError("--etcd-cert and --etcd-key go together")
    password = os.environ.get("MPLSTE_ETCD_PASSWORD")
    if user and not password:
        raise InputError("--etcd-user needs its password in MPLSTE_ETCD_PASSWORD")
    return ClusterOptions(
        tuple(url.strip() for url in etcd.split(",")),
        name or ClusterOptions.name,
        *(ca, cert, key),
        *(user, password if user else None),
        lease_s or ClusterOptions.lease_s,
        advertise and str(Address.read(advertise)),
    )
