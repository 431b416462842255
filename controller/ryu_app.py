"""The whole controller as one app among others: `ryu-manager controller.ryu_app [OTHER APPS]`."""

from controller.openflow import framework

framework.choose_running()

import signal
import sys
from contextlib import ExitStack, suppress
from functools import cache
from typing import Any, ClassVar, NamedTuple, NoReturn

from controller.core.base.errors import Unavailable
from controller.core.lsp.views import LspView
from controller.core.report.feed import Feed
from controller.core.report.transitions import Transitions
from controller.openflow.framework import App, EventBase, app_manager, handler, hub, ofp_event
from controller.openflow.mailboxes import Mailboxes
from controller.openflow.shared import SharedSouthbound
from controller.runtime import managed
from controller.runtime.loop import TICK_S
from controller.runtime.serve import Started
from mplste import Client, InputError, MplsteError

__all__ = ["EventLspDeleted", "EventLspDown", "EventLspMoved", "EventLspUp", "client"]

# An app that handles these events gets this one loaded.
handler.register_service(__name__)


class _LspEvent(EventBase):  # type: ignore[misc]
    def __init__(self, lsp: LspView, before: LspView | None) -> None:
        super().__init__()
        self.lsp = lsp
        """As `Client.lsps` lists it."""
        self.before = before
        """The LSP as it was, or None at its first event."""


class EventLspUp(_LspEvent):
    """The switches have confirmed an LSP that is new, was down, or was stored by an earlier run."""


class EventLspMoved(_LspEvent):
    """An LSP runs on another path than it did `before`."""


class EventLspDown(_LspEvent):
    """An LSP has no path, and its `reason` says why."""


class EventLspDeleted(_LspEvent):
    """An LSP is gone."""


_EVENTS = {
    "up": EventLspUp,
    "moved": EventLspMoved,
    "down": EventLspDown,
    "deleted": EventLspDeleted,
}


def client() -> Client:
    """A client of the controller in this process. A call holds up only its own green thread."""
    return _running().client


class _Running(NamedTuple):
    controller: Started
    client: Client
    parts: ExitStack


@cache
def _running() -> _Running:
    """Started by whichever app needs it first."""
    parts = ExitStack()
    try:
        controller, options = managed.start(parts)
    except MplsteError as error:
        _fail(error)
    return _Running(controller, Client(controller.url, options.endpoints.token), parts)


def _fail(error: MplsteError) -> NoReturn:
    print(f"error: {error}", file=sys.stderr)
    sys.exit(2 if isinstance(error, InputError) else 1)


class MplsTe(App):  # type: ignore[misc]
    """Runs the core's loop in a green thread, and tells other apps of the LSPs."""

    OFP_VERSIONS: ClassVar[list[int]] = [framework.ofproto.OFP_VERSION]
    _EVENTS: ClassVar[list[type]] = list(_EVENTS.values())

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._controller, _, self._parts = _running()
        self._stopped = hub.Event()
        self._closing = False

    def start(self) -> None:
        super().start()
        Mailboxes(self, app_manager.lookup_service_brick("ofp_event"))
        hub.spawn(self._run, raise_error=True)
        hub.spawn(self._announce)

    def close(self) -> None:
        self._closing = True
        self._controller.loop.stop()
        self._stopped.wait()

    @framework.set_ev_cls(ofp_event.EventOFPStateChange)
    def _state_changed(self, event: Any) -> None:
        switches = self._controller.switches
        assert isinstance(switches, SharedSouthbound)
        switches.state_changed(event.datapath)

    def _run(self) -> None:
        """When the controller ends, so does the manager: an exit passes through the hub."""
        try:
            with self._parts:
                self._controller.run()
        except MplsteError as error:
            _fail(error)
        except Exception:
            self.logger.exception("the controller has failed")
            sys.exit(1)
        finally:
            self._stopped.set()
            # Another app may not let the manager close.
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, signal.SIG_DFL)
        if not self._closing:
            sys.exit(0)

    def _announce(self) -> None:
        loop, transitions = self._controller.loop, Transitions()
        while not any(map(self.observers.get, self._EVENTS)):
            hub.sleep(TICK_S)
        with suppress(Unavailable):
            feed = loop.read(lambda c: Feed(c.views, c.lsp_views, c.commands, c.log)).result()
            while True:
                portion = loop.read(lambda _: feed.take()).result()
                for kind, lsp, before in transitions.among(portion.lsps if portion else {}):
                    self.send_event_to_observers(_EVENTS[kind](lsp, before))
                hub.sleep(0 if portion and portion.more else TICK_S)
