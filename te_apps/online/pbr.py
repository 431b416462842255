"""Profile-based routing: each traffic class keeps to the capacity allotted to it in advance."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from te_apps.offline.profile_classes import Terms, TrafficClass, classes_of, parse_minimum
from te_apps.online.pbr_quotas import Quotas
from te_apps.online.policy import Policy
from te_apps.request import Path, Refused, Request
from te_apps.routing.graph import Floats, Mask
from te_apps.state import EngineState, Reservation
from te_apps.view import View
from topologies.errors import InputError
from topologies.formats.text import at
from topologies.model import Demand, Network

Classes = Mapping[TrafficClass, int]

_LEARN = 100


@dataclass(frozen=True)
class Allotment:
    """Each class's quota on each link, from the job with this `serial` number."""

    serial: int
    profile: Classes
    quotas: Mapping[TrafficClass, Mapping[int, int]]


@dataclass(frozen=True)
class AllotmentJob:
    """A snapshot of the network. Calling it shares the residual network among the classes."""

    serial: int
    network: Network
    profile: Classes
    terms: Terms
    free_bps: list[int]
    lsps: list[tuple[TrafficClass, Path, int]]

    def __call__(self) -> Allotment:
        from te_apps.offline.profile import preallocate

        carried: Counter[TrafficClass] = Counter()
        for traffic_class, _, bps in self.lsps:
            carried[traffic_class] += bps
        paths = preallocate(
            self.network, self.profile, self.terms, free_bps=self.free_bps, carried_bps=carried
        ).paths
        allotted = [(key, path, bps) for key in paths for path, bps in paths[key].items()]
        quotas: dict[TrafficClass, Counter[int]] = defaultdict(Counter)
        for traffic_class, path, bps in self.lsps + allotted:
            if traffic_class in self.profile:
                quotas[traffic_class].update(dict.fromkeys(path, bps))
        return Allotment(self.serial, self.profile, dict(quotas))


class Pbr(Policy):
    """The fewest hops over links where the class's quota and the classless residue suffice.

    The residue is all capacity that no class was allotted or, if `strict`, only the share `residue`
    that was kept back. With `learn`, or without a profile, the profile becomes `growth` times the
    traffic carried after every so many admissions. Admission costs one search; the multi-commodity
    flow behind the quotas is a background job.

    Suri, Waldvogel, Bauer and Warkhede, "Profile-based routing and traffic engineering", section 7.
    """

    name = "pbr"

    def __init__(
        self,
        *,
        demands: Iterable[Demand] = (),
        residue: float = 0.0,
        strict: bool = False,
        minimum: str = "",
        fairness: float = 1.0,
        learn: int = 0,
        growth: float = 2.0,
    ) -> None:
        with at("pbr"):
            self.terms = Terms(residue, parse_minimum(minimum), fairness)
            if learn < 0:
                raise InputError(f"learn is a number of admissions, not {learn}")
            if not 1 <= growth <= 1000:
                raise InputError(f"growth must be from 1 to 1000, not {growth}")
        self.strict, self.learn, self.growth = strict, learn, growth
        self._allotment = Allotment(0, {}, {})
        self._quotas = Quotas(0, {})
        self._jobs, self._learned = 0, False
        self._links: tuple[Network, bytes] | None = None
        self.set_profile(demands)

    def set_profile(self, demands: Iterable[Demand]) -> None:
        """Expect other traffic. LSPs stay where they are, and the next job shares out the rest."""
        profile = classes_of(demands)
        if profile and not self.learn:
            self.terms.check_names(profile)
        self._profile = profile
        self._learn_after = self.learn or (math.inf if self._profile else _LEARN)
        self._since: int | None = None
        self._due = True

    def cost(self, view: View) -> Floats:
        own, fits = self._room(view)
        # Of equally short paths, the one that borrows on the fewest links.
        return np.where(fits, 1 + (own < view.bandwidth) / (len(own) + 1), np.inf)

    def route(self, view: View) -> Path | None:
        path = view.shortest(self.cost(view))
        if path is None and view.shortest(view.hops) is not None:
            raise Refused(
                f"the traffic profile has too little left for {self._class_of(view.request)}, "
                "and the free capacity is kept for other classes"
            )
        return path

    def room_bps(self, traffic_class: TrafficClass, capacity: Floats, free: Floats) -> Floats:
        """The largest steady request of a class that each link would take."""
        own = self._quotas.left(_within(self._allotment.profile, traffic_class))
        return np.minimum(own + np.maximum(self._residue(capacity, free), 0), free)

    def attached(self, engine: EngineState) -> None:
        self._since = engine.admitted
        self._recount(engine)

    def booked(self, engine: EngineState, lsp: Reservation) -> None:
        self._take(lsp, 1)

    def released(self, engine: EngineState, lsp: Reservation) -> None:
        self._take(lsp, -1)

    def links_changed(self, engine: EngineState) -> None:
        self._quotas.grow(len(engine.network.links))

    def background_job(self, engine: EngineState) -> Callable[[], Allotment] | None:
        if self._since is None:
            self._since = engine.admitted
        # The hooks also hear of changes that are then undone, so only the outcome counts here.
        # LSPs that a restart brought back are no admissions, but enough for a first profile.
        restored = 0 if self._profile or self._learned else len(engine.lsps)
        if max(engine.admitted - self._since, restored) >= self._learn_after:
            self._learn(engine)
        links = engine.network, engine.usable.tobytes()
        due, self._due, self._links = self._due or links != self._links, False, links
        if not due or not (self._profile or self._jobs):
            return None
        # A live network may not have discovered every node of the profile yet.
        known = engine.network.node_index
        profile = {k: bps for k, bps in self._profile.items() if k.src in known and k.dst in known}
        usable, free = engine.usable, engine.ledger.capacity - engine.ledger.peak
        working = []
        for lsp in engine.lsps.values():
            path, bps = lsp.placement.path, lsp.request.bandwidth_bps
            if all(usable[link] for link in path):
                working.append((_within(profile, _named(lsp.request)), path, bps))
            else:  # It is about to be routed again, so it counts as expected and not as carried.
                free[list(path)] += bps
        free_bps = (np.minimum(free, engine.ledger.capacity) * usable).tolist()
        self._jobs += 1
        return AllotmentJob(self._jobs, engine.network, profile, self.terms, free_bps, working)

    def adopt(self, engine: EngineState, result: Allotment) -> None:
        if result.serial > self._allotment.serial:
            self._allotment = result
            self._recount(engine)

    def _recount(self, engine: EngineState) -> None:
        self._quotas = Quotas(len(engine.network.links), self._allotment.quotas)
        for lsp in engine.lsps.values():
            self._take(lsp, 1)

    def _learn(self, engine: EngineState) -> None:
        expected: Counter[TrafficClass] = Counter()
        for lsp in engine.lsps.values():
            expected[_named(lsp.request)] += round(self.growth * lsp.request.bandwidth_bps)
        self._profile, self._since = dict(+expected), engine.admitted
        self._due = self._learned = True

    def _room(self, view: View) -> tuple[Floats, Mask]:
        """The class's quota on each link, and where the request fits in it and the residue."""
        if view.replaces:
            self._take(view.replaces, -1)
        own = self._quotas.left(self._class_of(view.request))
        # A request takes less than its peak from a link that is busiest at another hour.
        free = view.capacity - view.load + view.bandwidth
        room = own + np.maximum(self._residue(view.capacity, free), 0)
        if view.replaces:
            self._take(view.replaces, 1)
        return own, room >= view.bandwidth

    def _residue(self, capacity: Floats, free: Floats) -> Floats:
        unallotted = free - self._quotas.unused
        if not (self.strict and self._allotment.profile):
            return unallotted
        kept_back = np.rint(self.terms.residue * capacity)
        return np.minimum(kept_back - self._quotas.borrowed, unallotted)

    def _take(self, lsp: Reservation, sign: int) -> None:
        bps = sign * lsp.request.bandwidth_bps
        self._quotas.take(self._class_of(lsp.request), lsp.placement.path, bps)

    def _class_of(self, request: Request) -> TrafficClass:
        return _within(self._allotment.profile, _named(request))


def _named(request: Request) -> TrafficClass:
    return TrafficClass(request.src, request.dst, request.service_class)


def _within(profile: Classes, named: TrafficClass) -> TrafficClass:
    """A class that the profile does not name shares its pair's unnamed one."""
    return named if named in profile else TrafficClass(named.src, named.dst)
