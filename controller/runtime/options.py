"""What a controller is started with. The command line imports this, so it imports little."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from controller.core.base.settings import Settings
    from controller.openflow.southbound import Tls

DEFAULT_STATE = Path("mplste-state")


@dataclass(frozen=True)
class Endpoints:
    """How the controller is reached."""

    listen: tuple[str, int]
    api: tuple[str, int]
    token: str | None = None
    tls: Tls | None = None
    framework: str = "os-ken"
    api_fd: int | None = None
    lab_socket: Path | None = None


@dataclass(frozen=True)
class ClusterOptions:
    """How etcd is reached, and how this member is."""

    urls: tuple[str, ...]
    name: str = "default"
    ca: Path | None = None
    cert: Path | None = None
    key: Path | None = None
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    lease_s: int = 2
    advertise: str | None = None


@dataclass(frozen=True)
class Options:
    """All that `mplste run` is told."""

    settings: Settings
    endpoints: Endpoints
    state: Path
    cluster: ClusterOptions | None = None
