"""Starts the controller's parts, and stops them again."""

import gc
import logging
import secrets
import signal
import sys
import time
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from controller.api.app import create_app
from controller.api.server import ApiServer, listen
from controller.core.base.clock import Clock
from controller.core.base.journal import Records, UnreadableRecord
from controller.core.base.settings import Settings
from controller.core.core import Core
from controller.openflow.southbound import Southbound, Tls
from controller.runtime.loop import Inbox, Loop
from controller.runtime.watchdog import watching
from controller.store.database import Store
from te_apps.online.registry import make_policy, warm_up

log = logging.getLogger("mplste")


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


def serve(settings: Settings, endpoints: Endpoints, state: Path) -> None:
    """Run until SIGINT or SIGTERM. The switches keep their rules afterwards."""
    for policy in settings.policies:
        make_policy(policy, allow_files=True, demands=settings.profile or settings.network.demands)
    with ExitStack() as stack:
        store = Store(state)
        stack.callback(store.close)
        sockets = listen(*endpoints.api, endpoints.api_fd, has_token=bool(endpoints.token))
        for each in sockets:
            stack.enter_context(each)
        stored = store.load()
        warm_up()
        (host, port), inbox = endpoints.listen, Inbox()
        switches = Southbound(
            inbox.put, host=host, port=port, framework=endpoints.framework, tls=endpoints.tls
        )
        switches.start()
        stack.callback(switches.stop)
        # The core's wait for its switches starts here, so they must be able to connect by now.
        core = recall(settings, store, stored)
        loop = Loop(core, store, inbox)
        del stored
        store.open_for_writing()
        api = ApiServer(create_app(loop, switches, endpoints.token, endpoints.lab_socket), sockets)
        api.start()
        stack.callback(api.stop)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: loop.stop())
        _tune_interpreter()
        log.info("OpenFlow on %s:%d; API and dashboard on %s", host, switches.port, api.url)
        if any(switch.alive for switch in core.switches.values()):
            grace = settings.startup_grace_s
            log.info("waiting up to %g s for the switches that are stored in %s", grace, state)
        with watching(core.policies.retire):
            loop.run(switches.send)


def recall(settings: Settings, store: Store, stored: Records) -> Core:
    """The core as the last run left it."""
    clock = Clock(settings, time.monotonic(), time.time(), time.monotonic)
    try:
        return Core(settings, stored, secrets.token_bytes(32), clock)
    except UnreadableRecord as error:
        raise store.damaged(f"a record cannot be read: {error}") from None


def _tune_interpreter() -> None:
    # A busy thread must hand over soon, or each barrier reply would wait 5 ms for it.
    sys.setswitchinterval(0.001)
    # Rules are many and have no cycles, so frequent passes over them only add pauses.
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000, 20, 100)
