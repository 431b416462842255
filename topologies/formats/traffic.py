"""Where every reader of demands puts its rows, and how the rows are tidied."""

import unicodedata
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from topologies.builder import clean_name, counted
from topologies.errors import InputError, unknown
from topologies.formats.options import NO_OPTIONS, Options
from topologies.model import Demand
from topologies.profiles import Profile, parse_profile
from topologies.units import MAX_BPS, parse_bandwidth


class Traffic:
    """The demands of one file, between the nodes of a network."""

    def __init__(
        self,
        nodes: Iterable[str],
        notes: list[str],
        needs_vpns: bool = False,
        options: Options = NO_OPTIONS,
    ) -> None:
        self.nodes = list(nodes)
        self.notes = notes
        self.needs_vpns = needs_vpns
        self.options = options
        self.rows: list[Demand] = []
        self._ended: list[list[Demand]] = []
        self.series: Collection[list[Demand]] = ()
        """In place of `rows`, matrices that are made as they are read."""
        self.time = ""
        """When the file says that it was measured."""
        self._names = {name: name for name in self.nodes}

    def node(self, name: str) -> str:
        """The network's spelling of `name`. A spreadsheet may have turned 7 into 7.0."""
        if name not in self._names:
            clean = clean_name(name)
            found = self._names.get(clean) or self._names.get(clean.removesuffix(".0"))
            if found is None:
                raise InputError(unknown("node", clean, self.nodes))
            self._names[name] = found
        return self._names[name]

    def has(self, name: str) -> bool:
        clean = unicodedata.normalize("NFC", " ".join(name.split()))
        return clean in self._names or clean.removesuffix(".0") in self._names

    def add(
        self,
        src: str,
        dst: str,
        amount: int | Profile,
        vpn: str | None = None,
        service_class: str | None = None,
    ) -> None:
        bps, profile = (amount, None) if isinstance(amount, int) else (amount.peak_bps, amount)
        self.rows.append(Demand(self.node(src), self.node(dst), bps, profile, vpn, service_class))

    def end_matrix(self) -> None:
        """Set the rows so far aside, as one matrix of the file."""
        self._ended.append(self.rows)
        self.rows = []

    def matrices(self) -> Collection[list[Demand]]:
        """The file's rows: one list, or one for each matrix of a series."""
        return self.series or self._ended or [self.rows]


def is_profile(text: str) -> bool:
    return ":" in text or "otherwise" in text.lower()


def parse_amount(text: str) -> int | Profile:
    """Read a bandwidth or a day profile."""
    return parse_profile(text) if is_profile(text) else parse_bandwidth(text)


def tidy(rows: Sequence[Demand], notes: list[str], keep_rows: bool = False) -> list[Demand]:
    """Drop self demands. Unless `keep_rows`, also drop zeros and add up repeated pairs."""
    kept = [row for row in rows if row.src != row.dst]
    if len(kept) < len(rows):
        notes.append(f"dropped {counted(len(rows) - len(kept), 'self demand')}")
    if keep_rows:
        return kept
    merged: dict[tuple[str | None, ...], Demand] = {}
    zeros = 0
    for row in kept:
        if row.bandwidth_bps:
            key = row.src, row.dst, row.vpn, row.service_class
            merged[key] = _sum(merged[key], row) if key in merged else row
        else:
            zeros += 1
    if zeros:
        notes.append(f"dropped {counted(zeros, 'zero demand')}")
    if repeats := len(kept) - zeros - len(merged):
        notes.append(f"merged {counted(repeats, 'repeated pair')} by adding them up")
    return list(merged.values())


def with_vpns(rows: list[Demand], notes: list[str]) -> list[Demand]:
    """Most formats have no place for a VPN, so there each pair of nodes stands for one."""
    bare = [row for row in rows if not row.vpn]
    if not bare:
        return rows
    if len(bare) < len(rows):
        raise InputError(f"the demand from {bare[0].src} to {bare[0].dst} names no VPN; others do")
    notes.append("no demand names a VPN, so each pair of nodes became one")
    return [replace(row, vpn=f"{row.src}>{row.dst}") for row in rows]


def scaled(demand: Demand, factor: float) -> Demand:
    profile = demand.profile
    if profile:
        profile = Profile(profile.starts, tuple(times(r, factor) for r in profile.rates_bps))
    return replace(demand, bandwidth_bps=times(demand.bandwidth_bps, factor), profile=profile)


def times(bps: int, factor: float) -> int:
    if bps * factor > MAX_BPS:
        raise InputError(f"scaling by {factor:g} takes a bandwidth above the limit of 1000T")
    return round(bps * factor)


def _sum(one: Demand, other: Demand) -> Demand:
    if one.bandwidth_bps + other.bandwidth_bps > MAX_BPS:
        raise InputError(f"the demands from {one.src} to {one.dst} add up to more than 1000T")
    if not one.profile and not other.profile:
        return replace(one, bandwidth_bps=one.bandwidth_bps + other.bandwidth_bps)
    a, b = (d.profile or Profile((0,), (d.bandwidth_bps,)) for d in (one, other))
    starts = tuple(sorted({*a.starts, *b.starts}))
    profile = Profile(starts, tuple(a.at(start) + b.at(start) for start in starts))
    return replace(one, bandwidth_bps=profile.peak_bps, profile=profile)
