"""Starts the controller's parts, and stops them again."""

import gc
import logging
import secrets
import signal
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial

from controller.api.app import create_app
from controller.api.server import ApiServer, listen
from controller.core.base.clock import Clock
from controller.core.base.journal import Records, UnreadableRecord
from controller.core.base.settings import Settings
from controller.core.core import Core
from controller.dataplane.messages import Message
from controller.openflow.southbound import Southbound, Switches
from controller.runtime.loop import Inbox, Loop
from controller.runtime.options import Options
from controller.runtime.watchdog import watching
from controller.store.database import Store
from te_apps.online.registry import make_policy, warm_up

log = logging.getLogger("mplste")


@dataclass(frozen=True)
class Started:
    """A controller whose parts are all in place, and whose loop has yet to run."""

    core: Core
    loop: Loop
    switches: Switches
    url: str

    def run(self) -> None:
        """Until SIGINT or SIGTERM. The switches keep their rules afterwards."""
        with watching(self.core.policies.retire):
            self.loop.run(self.switches.send)


def serve(options: Options) -> None:
    at = options.endpoints
    host, port = at.listen
    connect = partial(Southbound, host=host, port=port, framework=at.framework, tls=at.tls)
    with started(options, connect) as controller:
        controller.run()


@contextmanager
def started(
    options: Options,
    connect: Callable[[Callable[[Message], None]], Switches],
    native_threads: ThreadPoolExecutor | None = None,
) -> Iterator[Started]:
    """`connect` makes the transport. Where threads are green, give `native_threads` too."""
    settings, endpoints, state = options.settings, options.endpoints, options.state
    load_policies(settings)
    with ExitStack() as stack:
        store = Store(state)
        stack.callback(store.close)
        sockets = listen(*endpoints.api, endpoints.api_fd, has_token=bool(endpoints.token))
        for each in sockets:
            stack.enter_context(each)
        stored = store.load()
        inbox = Inbox()
        switches = connect(inbox.put)
        switches.start()
        stack.callback(switches.stop)
        # The core's wait for its switches starts here, so they must be able to connect by now.
        core = recall(settings, store, stored)
        loop = Loop(core, store, inbox)
        del stored
        store.open_for_writing()
        green = native_threads is not None
        app = create_app(loop, switches, endpoints.token, endpoints.lab_socket, green=green)
        api = ApiServer(app, sockets, native_threads)
        api.start()
        stack.callback(api.stop)
        on_signals(loop.stop)
        tune_interpreter()
        log.info("OpenFlow on %s; API and dashboard on %s", switches.address, api.url)
        if any(switch.alive for switch in core.switches.values()):
            grace = settings.startup_grace_s
            log.info("waiting up to %g s for the switches that are stored in %s", grace, state)
        yield Started(core, loop, switches, api.url)


def load_policies(settings: Settings) -> None:
    """Find a fault in one before anything else is touched, and compile the path searches."""
    for policy in settings.policies:
        make_policy(policy, allow_files=True, demands=settings.profile or settings.network.demands)
    warm_up()


def new_core(settings: Settings, stored: Records) -> Core:
    clock = Clock(settings, time.monotonic(), time.time(), time.monotonic)
    return Core(settings, stored, secrets.token_bytes(32), clock)


def recall(settings: Settings, store: Store, stored: Records) -> Core:
    """The core as the last run left it."""
    try:
        return new_core(settings, stored)
    except UnreadableRecord as error:
        raise store.damaged(f"a record cannot be read: {error}") from None


def on_signals(stop: Callable[[], None]) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop())


def tune_interpreter() -> None:
    # A busy thread must hand over soon, or each barrier reply would wait 5 ms for it.
    sys.setswitchinterval(0.001)
    # Rules are many and have no cycles, so frequent passes over them only add pauses.
    gc.freeze()
    gc.set_threshold(20_000, 20, 100)
