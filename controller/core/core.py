"""The controller without its I/O: messages and the time go in, and effects come out."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Set
from typing import Any, Concatenate, NamedTuple, TypeVar

from controller.core.apps.app import App
from controller.core.apps.hybrid import Hybrid
from controller.core.apps.installer import Installer
from controller.core.apps.regroup import Regrouping
from controller.core.apps.runner import Apps
from controller.core.apps.scheme_driver import scheme_service
from controller.core.base.clock import Clock, Every
from controller.core.base.commands import Commands
from controller.core.base.events import EventLog
from controller.core.base.jobs import Job, Jobs
from controller.core.base.journal import Changes, Journal, Records
from controller.core.base.receipts import KIND as RECEIPT
from controller.core.base.receipts import Receipts
from controller.core.base.settings import Settings
from controller.core.l3.hosts import Hosts
from controller.core.l3.neighbors import Neighbors
from controller.core.l3.router import Router
from controller.core.l3.routes import Routes
from controller.core.lsp.auto_bandwidth import AutoBandwidth
from controller.core.lsp.head_ends import HeadEnds
from controller.core.lsp.maintenance import Maintenance
from controller.core.lsp.operations import LspOperations
from controller.core.lsp.policies import Policies
from controller.core.lsp.profile import TrafficProfile
from controller.core.lsp.restoration import Restoration
from controller.core.lsp.table import Lsps
from controller.core.lsp.views import LspViews
from controller.core.report.history import History
from controller.core.report.verify import Inspector
from controller.core.report.views import NetworkViews
from controller.core.service import Service, Told
from controller.core.ted.connections import Connections
from controller.core.ted.discovery import Discovery
from controller.core.ted.igp import Igp
from controller.core.ted.link_checks import LinkChecks
from controller.core.ted.switches import Switches
from controller.core.ted.topology import Topology
from controller.core.ted.traffic import Traffic
from controller.core.vpn.carriers import Carriers
from controller.core.vpn.operations import VpnOperations
from controller.core.vpn.sites import SiteHosts
from controller.core.vpn.table import Vpns
from controller.core.vpn.views import VpnViews
from controller.dataplane.messages import Message
from controller.dataplane.mirror import Mirror
from controller.dataplane.numbers import Kind, Numbers
from controller.dataplane.program import Program
from controller.dataplane.sync import Sync
from te_apps.request import Refused

APPS: list[App] = [Hybrid(), Regrouping()]
_ROUNDS_PER_STEP = 2

Added = TypeVar("Added", bound=Service)


class Effects(NamedTuple):
    """To be carried out in this order: nothing is sent or answered before it is stored."""

    changes: Changes
    messages: list[Message]
    jobs: list[Job]
    replies: list[Callable[[], None]]
    busy: bool
    """There is more to do, so the next step should follow at once."""


class Core:
    """Builds the services from what was `stored`, and runs them a step at a time.

    Its attributes are what the API reaches for. No service knows this class.
    """

    def __init__(self, settings: Settings, stored: Records, secret: bytes, clock: Clock) -> None:
        self.settings, self.clock = settings, clock
        self.services: list[Service] = []
        self._listeners: defaultdict[object, list[Callable[..., None]]] = defaultdict(list)
        self._outbox: list[Message] = []
        self._version = -1
        send, add = self._outbox.append, self.add
        journal = self._journal = Journal(stored)
        log = self.log = EventLog(clock)
        jobs = self.jobs = Jobs(log)
        switches = self.switches = Switches(settings, clock, journal, log)
        topology = self.topology = Topology(switches, settings, clock, journal, log)
        mirrors: dict[int, Mirror] = {}

        def on_switch(kind: Kind, dpid: int, number: int) -> bool:
            return dpid in mirrors and mirrors[dpid].holds_number(kind, number)

        numbers = Numbers(on_switch, lambda owner, record: journal.put("numbers", owner, record))
        journal.recall("numbers", numbers.recall)
        program = self.program = Program(switches, numbers, settings.labels)
        sync = self.sync = Sync(program, mirrors, send, settings.linger_s)
        commands = self.commands = Commands(
            program, sync, clock, journal, log, self._compile, topology.spare_bps
        )
        self.receipts = Receipts(commands, sync, clock, journal)

        self._connections = add(
            Connections(topology, program, sync, settings, clock, log, send, self._tell)
        )
        igp = add(Igp(topology, program, log))
        traffic = self.traffic = add(Traffic(topology, settings, clock, send))
        neighbors = self.neighbors = add(Neighbors(topology, commands, clock, journal, send))
        routes = add(Routes(topology, igp, neighbors, program, log))
        router = add(Router(topology, neighbors, settings, clock, send))
        hosts = add(Hosts(topology, igp, neighbors, routes, router, sync, clock, log, send))
        add(Discovery(topology, traffic, clock, log, send, secret, hosts.host_at))
        self.link_checks = add(LinkChecks(topology, commands, settings, clock, log, send))

        policies = self.policies = add(
            Policies(topology.engine, commands, jobs, settings, clock, log)
        )
        self.profile = TrafficProfile(topology, policies, commands, journal, log)
        head_ends = self.head_ends = add(HeadEnds(topology, igp, program, sync, settings, clock))
        lsps = self.lsps = add(
            Lsps(topology, policies, head_ends, commands, sync, clock, journal, log)
        )
        restoration = self._restoration = add(
            Restoration(topology, lsps, policies, commands, clock, log)
        )
        self.auto_bandwidth = add(AutoBandwidth(lsps, head_ends, traffic, commands, clock))
        self.lsp_views = LspViews(
            topology, lsps, head_ends, policies, traffic, sync, settings, clock
        )

        vpns = self.vpns = add(
            Vpns(
                switches,
                neighbors,
                lsps,
                head_ends,
                commands,
                program,
                sync,
                settings,
                clock,
                journal,
                log,
            )
        )
        add(SiteHosts(vpns, neighbors, router, commands, program, sync, log))
        carriers = add(Carriers(topology, lsps, vpns, commands, clock))
        self.vpn_views = VpnViews(vpns, neighbors, self.lsp_views)
        self.vpn_operations = add(
            VpnOperations(topology, neighbors, carriers, self.vpn_views, commands, clock, log)
        )

        self.operations = LspOperations(topology, lsps, policies, self.lsp_views, vpns.load_of)
        timer = Every(clock, settings.reoptimize_interval_s)
        self.maintenance = add(
            Maintenance(self.operations, restoration, neighbors, commands, timer, log)
        )
        installer = Installer(topology, traffic, lsps, head_ends, vpns, carriers)
        self.apps = add(Apps(APPS, installer, commands, jobs, clock, journal, log))
        add(scheme_service(settings.scheme, installer, commands, jobs, clock, log))

        self.history = add(History(topology, traffic, head_ends, clock, log))
        self.inspector = Inspector(
            topology, neighbors, routes, lsps, head_ends, vpns, commands, program, sync, settings
        )
        self.views = NetworkViews(
            topology,
            traffic,
            neighbors,
            hosts.declared,
            policies,
            lsps,
            vpns,
            program,
            sync,
            settings,
            clock,
            lambda: self.in_sync,
        )
        self._compile()

    @property
    def in_sync(self) -> bool:
        """Nothing is left to do, and the switches have confirmed every rule."""
        busy = any(service.busy for service in self.services)
        return not busy and self.commands.idle and self.sync.in_sync

    def step(self, now: float, wall: float, messages: Iterable[Message] = ()) -> Effects:
        """Hear the switches, repair what has failed, and only then take up new work."""
        commands = self.commands
        self.clock.set(now, wall)
        commands.start_step()
        for message in filter(self._connections.hears, messages):
            for received in self._listeners[Service.received]:
                received(message)
        self._connections.review()
        self._blame_rejections()
        self._compile()
        self._tell(Service.tick)
        if commands.paused:
            self._compile()
            commands.resume()
        self._converge()
        spent = self.clock.slice()
        for _ in range(_ROUNDS_PER_STEP):
            if not commands.run_queued(spent):
                break
            self._converge()
        self.sync.collect_garbage(now)
        self.program.numbers.save()
        sent, self._outbox[:], replies, commands.replies = self._outbox[:], [], commands.replies, []
        busy = commands.can_go_on or self._restoration.busy
        return Effects(self._journal.take(), sent, self.jobs.take(), replies, busy)

    def follow(self, changes: Changes) -> Changes | None:
        """On a standby, in place of `step`: take on what the active controller has stored.

        Returns what this core would store in turn, or None if it must be built anew. That is so
        for all but the changes that come in thousands: those of LSPs.
        """
        by_kind: dict[str, dict[str, Any]] = {"lsp": {}, "numbers": {}, RECEIPT: {}}
        for (kind, key), record in changes.items():
            if kind not in by_kind:
                return None
            by_kind[kind][key] = record

        def compile_all() -> None:
            self.lsps.follow(by_kind["lsp"])
            self._compile()

        self.receipts.follow(by_kind[RECEIPT])
        if not self.program.numbers.follow(by_kind["numbers"], compile_all):
            return None
        self._assume_written()
        self.program.numbers.drop_idle_marks()
        self.program.numbers.save()
        self._outbox.clear()
        return self._journal.take()

    def take_over(self, now: float, wall: float, known: Set[int]) -> Set[int]:
        """Between `follow` and the first step. Returns the switches that need not be read.

        The `known` ones hold just the rules that the active controller wanted, but for
        those in `sync.assumed`.
        """
        self.clock.set(now, wall)
        self.log.renumber()
        self.switches.await_all()
        self.traffic.put_off()
        # Day profiles change meters without a record.
        trusted = (self.sync.mirrors.keys() & known) - self.head_ends.with_profiles()
        for dpid in self.sync.mirrors.keys() - trusted:
            self.sync.doubt(dpid)
        return trusted - self.sync.doubt_assumed()

    def add(self, service: Added) -> Added:
        """From now on the service is told all that it has a method for."""
        self.services.append(service)
        for name, hook in vars(Service).items():
            if callable(hook) and getattr(type(service), name) is not hook:
                self._listeners[hook].append(getattr(service, name))
        return service

    def _tell(
        self,
        hook: Callable[Concatenate[Service, Told], None],
        /,
        *told: Told.args,
        **named: Told.kwargs,
    ) -> None:
        for listener in self._listeners[hook]:
            listener(*told, **named)

    def _compile(self) -> None:
        if self._version != self.topology.version:
            self._version = self.topology.version
            self._tell(Service.topology_changed)
        self._tell(Service.compile)

    def _assume_written(self) -> None:
        while True:
            self.sync.assume_written()
            self._tell(Service.confirmed, self.sync.advance())
            self._compile()
            if not self.program.touched:
                return

    def _converge(self) -> None:
        """Send what may be sent, and answer what is confirmed. Either may let more go on."""
        while True:
            self._compile()
            if confirmed := self.sync.advance():
                self._tell(Service.confirmed, confirmed)
            if not (self.commands.confirm() or self.program.touched):
                return

    def _blame_rejections(self) -> None:
        """A rejected rule undoes the request that made it, or else takes down what needs it."""
        by_cause = defaultdict(list)
        for rejection in self.sync.rejections:
            by_cause[self.switches[rejection.place[0]].name, rejection.reason].append(rejection)
        self.sync.rejections.clear()
        for (switch, reason), rejections in by_cause.items():
            self.log.warn("rule.rejected", switch, f"rejected a rule: {reason}")
            error = Refused(f"switch {switch} rejected a rule: {reason}")
            # A rule that an undo has changed is sent again, and blamed if it is rejected again.
            while owners := {r.owner for r in rejections if r.place not in self.program.touched}:
                pieces = self.program.dependents(owners)
                if not self.commands.blame({piece.name for piece in pieces}, error):
                    self._tell(Service.rejected, pieces, str(error))
                    break
