"""`mplste run --etcd`: follows the active controller, and takes over when there is none."""

import gc
import logging
import socket
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from urllib.parse import urlsplit

from controller.api.app import attach, create_app
from controller.api.server import ApiServer, listen, url_of
from controller.cluster.etcd import Etcd, EtcdRefusal, Unreachable
from controller.cluster.lease import Lease
from controller.cluster.log import Control, Deposed, Log
from controller.cluster.options_digest import differing, digests
from controller.cluster.replica import Replica
from controller.cluster.shadow import Shadow
from controller.cluster.term import Term
from controller.core.base.journal import Records, UnreadableRecord
from controller.core.core import Core
from controller.core.report.views import ClusterView, StatusView
from controller.openflow import framework
from controller.openflow.southbound import Southbound
from controller.runtime import serve
from controller.runtime.loop import Loop
from controller.runtime.options import ClusterOptions, Options
from controller.runtime.watchdog import watching
from controller.store.database import FILE_NAME
from topologies.errors import InputError

POLL_S = 0.05
UNREADY_WAIT_S = 1.0
"""How long a member that has no state, or no switch, lets the others go first."""
_WATCH_S = 1.0
_OUTDONE_LOOKS = 2
_PASSING_FAULTS = (Unreachable, EtcdRefusal, Deposed)

log = logging.getLogger("mplste")


def serve_member(options: Options, cluster: ClusterOptions) -> None:
    """Run until SIGINT or SIGTERM, which hand over at once."""
    at = options.endpoints
    serve.load_policies(options.settings)
    with ExitStack() as stack:
        client = stack.enter_context(closing(Etcd(cluster)))
        sockets = listen(*at.api, at.api_fd, has_token=bool(at.token))
        for each in sockets:
            stack.enter_context(each)
        member = Member(options, cluster, client, cluster.advertise or _reachable(sockets[0]))
        member.switches.start()
        stack.callback(member.switches.stop)
        app = create_app(None, member.switches, at.token, at.lab_socket, standing=member)
        api = ApiServer(app, sockets)
        api.start()
        stack.callback(api.stop)
        serve.on_signals(member.stop)
        serve.tune_interpreter()
        log.info("OpenFlow on %s; API and dashboard on %s", member.switches.address, api.url)
        member.run(lambda loop: attach(app, loop))


def _reachable(api: socket.socket) -> str:
    url = url_of(api)
    anywhere = urlsplit(url).hostname in ("0.0.0.0", "::")
    return f"http://{socket.gethostname()}:{api.getsockname()[1]}" if anywhere else url


class Member:
    """`run` is for the main thread. The API's thread only reads."""

    def __init__(self, options: Options, cluster: ClusterOptions, client: Etcd, url: str) -> None:
        framework.choose(options.endpoints.framework)
        from controller.openflow.roles import RoleApp

        self._options, self._cluster, self._etcd = options, cluster, client
        self._url, self._digests = url, digests(options.settings)
        self._replica = Replica()
        self._log = Log(client, cluster.name, self._replica)
        self._shadow = Shadow(self._replica, self._build)
        self._roles = RoleApp(self._shadow.found_empty)
        at = options.endpoints
        self.switches = Southbound(
            self._roles, host=at.listen[0], port=at.listen[1], framework=at.framework, tls=at.tls
        )
        self._lease: Lease | None = None
        self._loop: Loop | None = None
        self._control = Control()
        self._problem: str | None = None
        self._said: set[str] = set()
        self._stopping = False
        self._vacant_since: float | None = None
        self._generation_told = -1
        self._load()
        self._status = self._shadow.prepare().views.status()

    # For the API

    @property
    def is_active(self) -> bool:
        return bool(self._loop and (lease := self._lease) and lease.valid)

    def view(self) -> ClusterView:
        loop, control, lease, problem = self._loop, self._control, self._lease, self._problem
        ours = lease is not None and control.active == lease.id
        if loop and lease and not lease.valid:
            problem = problem or lease.fault
        member = control.members.get(control.active or 0)
        # Ours may be the lease of a process that was killed.
        elsewhere = member and not ours and member["url"] != self._url and not problem
        active = member["url"] if member and (elsewhere or self.is_active) else None
        return {
            "name": self._cluster.name,
            "active": active,
            "members": sorted({each["url"] for each in control.members.values()}),
            "problem": None if active else problem or "a member is taking over",
            "warnings": self._warnings(control),
        }

    def status(self) -> StatusView:
        """That of a standby, whose counts are of the stored state."""
        view = self.view()
        return {
            **self._status,
            "switches": len(self._roles.ready),
            "in_sync": bool(view["active"] and self._shadow.core and self._replica.settled),
            "role": "standby",
            "cluster": view,
        }

    # The main thread

    def stop(self) -> None:
        """Safe in a signal handler."""
        self._stopping = True
        if self._loop:
            self._loop.stop()

    def run(self, serve_from: Callable[[Loop], None]) -> None:
        try:
            while not self._stopping:
                try:
                    if lease := self._stand_by():
                        self._lead(lease, serve_from)
                except _PASSING_FAULTS as error:
                    self._report(error)
                    time.sleep(4 * POLL_S)
        finally:
            if self._lease:
                self._lease.revoke(self._etcd)

    def _report(self, error: Exception) -> None:
        self._problem, before = str(error), self._problem
        if self._problem != before:
            log.warning("%s", error)

    def _load(self) -> None:
        """A wrong password ends the start. An etcd that is away does not."""
        with suppress(Unreachable):
            self._read()

    def _read(self) -> bool:
        news = self._log.read(self._shadow.follow)
        self._see(self._log.control)
        if not self._replica and (old := self._options.state / FILE_NAME).exists():
            raise InputError(
                f"the cluster {self._cluster.name} has no state yet, but {old} has: bring it over "
                "with `mplste export` and `mplste import`, or give another folder with --state"
            )
        return news

    def _stand_by(self) -> Lease | None:
        """One look at etcd. Returns our lease if we have been elected."""
        lease, news = self._join(), self._read()
        control, self._problem = self._control, None
        if control.active == lease.id:
            return lease
        if self._generation_told != control.generation:
            self._generation_told = control.generation
            self.switches.call(lambda: self._roles.stand_by(control.generation))
        if self._shadow.core is None and not (news and control.active):
            self._status = self._shadow.prepare().views.status()
        elif news and self._shadow.core:
            self._status = self._shadow.core.views.status()
        now = time.monotonic()
        self._vacant_since = None if control.active else self._vacant_since or now
        wait_s = 0 if self._replica and self._roles.ready else UNREADY_WAIT_S
        if self._vacant_since is not None and now >= self._vacant_since + wait_s:
            self._log.campaign(lease.id)
        else:
            time.sleep(POLL_S)
        return None

    def _join(self) -> Lease:
        if self._lease is None or self._lease.ended:
            if self._lease:
                self._lease.revoke(self._etcd)
            self._lease = Lease(self._etcd, self._cluster)
        us = {"url": self._url, "options": self._digests, "has_switches": bool(self._roles.ready)}
        if self._control.members.get(self._lease.id) != us:
            self._log.join(self._lease.id, us)
        return self._lease

    def _lead(self, lease: Lease, serve_from: Callable[[Loop], None]) -> None:
        from controller.openflow.roles import Mastership

        ready, generation = self._roles.ready.copy(), self._control.generation
        core, owed, trusted = self._shadow.take_over(time.monotonic(), time.time(), ready)
        core.views.cluster = self.view
        term = Term(core, self._log, self._replica, lease, self.switches.send)
        loop = Loop(core, term, term.inbox)
        mastership = Mastership(generation, lambda: lease.valid, term.deliver)
        ended = threading.Event()
        try:
            if self._replica and self._control.last == (0, 0):
                # etcd was emptied, and ours may be the last copy.
                self._log.append([])
            term.commit(owed)
            self.switches.call(lambda: self._roles.lead(mastership, {ready[d] for d in trusted}))
            threading.Thread(None, self._watch, "members", (lease, ended), daemon=True).start()
            core.log.add("cluster.active", self._cluster.name, f"is now led by {self._url}")
            serve_from(loop)
            self._loop = loop
            if self._stopping:
                loop.stop()
            with watching(core.policies.retire):
                loop.run(term.send)
        except _PASSING_FAULTS as error:
            # Before the loop is gone, as a client that it has just refused asks again at once.
            self._report(error)
            raise
        finally:
            ended.set()
            self._loop, self._vacant_since = None, None
            lease.give_up("this member has stepped down")
            self.switches.call(lambda: self._roles.stand_by(generation))

    def _watch(self, lease: Lease, ended: threading.Event) -> None:
        """While active: learn who else is there, and give way to one that has the switches."""
        outdone = 0
        with closing(Etcd(self._cluster)) as client:
            reader = Log(client, self._cluster.name, Replica())
            while not ended.wait(_WATCH_S):
                with suppress(Unreachable, EtcdRefusal):
                    control = reader.read_control()
                    if not ended.is_set():
                        self._see(control)
                    if control.active != lease.id:
                        lease.give_up("etcd no longer has this member as the active one")
                    others = (each for id_, each in control.members.items() if id_ != lease.id)
                    better = not self._roles.ready and any(m.get("has_switches") for m in others)
                    if (outdone := better * (outdone + 1)) >= _OUTDONE_LOOKS:
                        lease.give_up("no switch is connected to this member, but to another")

    def _see(self, control: Control) -> None:
        self._control, before = control, self._said
        self._said = set(self._warnings(control))
        for warning in self._said - before:
            log.warning("%s", warning)

    def _warnings(self, control: Control) -> list[str]:
        return [
            f"the member at {member['url']} has other options than this one: {', '.join(names)}"
            for member in control.members.values()
            if (names := differing(self._digests, member["options"]))
        ]

    def _build(self, records: Records) -> Core:
        # The last core is full of cycles, and as large as the next.
        gc.unfreeze()
        gc.collect()
        try:
            core = serve.new_core(self._options.settings, records)
        except UnreadableRecord as error:
            raise InputError(f"a record in etcd cannot be read: {error}") from None
        gc.freeze()
        return core
