"""What the controller asks a switch: its features, our rules in it, and its counters."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from controller.dataplane.messages import Features
from controller.dataplane.rules import COOKIE, COOKIE_MASK, Key, Rule, meter_ids
from controller.openflow import decode
from controller.openflow.encode import HEADER, MAX_SLICES
from controller.openflow.framework import ofproto as ofp
from controller.openflow.framework import parser
from controller.openflow.switch import Query, Switch

RULES_PER_SLICE = 1000

_BODY = ofp.OFP_MULTIPART_REPLY_SIZE
_UNSUPPORTED = 2**64 - 1
_LABELLING = ofp.OFPAT_PUSH_MPLS, ofp.OFPAT_SET_FIELD, ofp.OFPAT_SET_MPLS_TTL, ofp.OFPAT_OUTPUT
_PARSERS = {
    ofp.OFPT_ERROR: parser.OFPErrorMsg,
    ofp.OFPT_ECHO_REQUEST: parser.OFPEchoRequest,
    ofp.OFPT_FEATURES_REPLY: parser.OFPSwitchFeatures,
    ofp.OFPT_PORT_STATUS: parser.OFPPortStatus,
    ofp.OFPT_MULTIPART_REPLY: parser.OFPMultipartReply,
    ofp.OFPT_BARRIER_REPLY: parser.OFPBarrierReply,
    ofp.OFPT_ROLE_REPLY: parser.OFPRoleReply,
}


def parse(switch: Switch, data: bytes) -> Any:
    """The framework's object for a message, or None for a kind that we have no use for."""
    version, kind, size, xid = HEADER.unpack_from(data)
    if kind not in _PARSERS:
        return None
    try:
        return _PARSERS[kind].parser(switch, version, kind, size, xid, data)
    except Exception as error:  # Its parsers fail in many ways, assertions among them.
        raise decode.Malformed(f"message type {kind} cannot be read") from error


def read_features(switch: Switch, done: Callable[[], None]) -> None:
    """Fill in the switch's `features` and `ports`."""

    def read_groups(part: bytes) -> None:
        switch.features = _with_groups(switch.features, parse(switch, part).body)

    def read_meters(part: bytes) -> None:
        for meters in parse(switch, part).body:
            switch.features = _with_meters(switch.features, meters)

    def read_maker(part: bytes) -> None:
        # No feature bit tells of an extension. Open vSwitch names Nicira as its maker.
        maker = parse(switch, part).body.mfr_desc
        switch.features = replace(switch.features, copy_field=maker.startswith(b"Nicira"))

    def read_ports(part: bytes) -> None:
        ports = parse(switch, part).body
        switch.ports.update((port.port_no, port) for port in ports if port.port_no <= ofp.OFPP_MAX)

    queries = [
        Query(parser.OFPGroupFeaturesStatsRequest(switch), read_groups, optional=True),
        Query(parser.OFPMeterFeaturesStatsRequest(switch), read_meters, optional=True),
        Query(parser.OFPDescStatsRequest(switch), read_maker, optional=True),
        Query(parser.OFPPortDescStatsRequest(switch), read_ports),
    ]
    switch.ask(queries, done)


def _with_groups(features: Features, groups: Any) -> Features:
    def has(kind: int, *actions: int) -> bool:
        # Limits or actions that are zero for every type have just not been filled in.
        room = groups.max_groups[kind] or not any(groups.max_groups)
        acts = all(groups.actions[kind] >> each & 1 for each in actions) or not any(groups.actions)
        return bool(groups.types >> kind & 1 and room and acts)

    failover, select = has(ofp.OFPGT_FF, *_LABELLING), has(ofp.OFPGT_SELECT, ofp.OFPAT_OUTPUT)
    labels = has(ofp.OFPGT_SELECT, *_LABELLING)
    marking = [ofp.OFPGT_FF] * failover + [ofp.OFPGT_SELECT] * labels
    return replace(
        features,
        failover=failover,
        select=select,
        chaining=bool(groups.capabilities & ofp.OFPGFC_CHAINING)
        and has(ofp.OFPGT_SELECT, ofp.OFPAT_GROUP),
        select_weights=bool(groups.capabilities & ofp.OFPGFC_SELECT_WEIGHT),
        select_liveness=bool(groups.capabilities & ofp.OFPGFC_SELECT_LIVENESS),
        select_labels=labels,
        group_queues=all(has(kind, ofp.OFPAT_SET_QUEUE) for kind in marking),
    )


def _with_meters(features: Features, meters: Any) -> Features:
    drops = meters.band_types >> ofp.OFPMBT_DROP & 1 and meters.max_bands
    if not (drops and meters.capabilities & (ofp.OFPMF_KBPS | ofp.OFPMF_PKTPS)):
        return features
    return replace(
        features,
        max_meters=min(meters.max_meter, ofp.OFPM_MAX),
        meter_kbps=bool(meters.capabilities & ofp.OFPMF_KBPS),
        meter_pktps=bool(meters.capabilities & ofp.OFPMF_PKTPS),
        meter_bursts=bool(meters.capabilities & ofp.OFPMF_BURST),
    )


def read_rules(switch: Switch, done: Callable[[tuple[Rule, ...]], None]) -> None:
    """All at once, so that no write falls between the parts."""
    rules: list[Rule] = []

    def finish() -> None:
        switch.rule_reader.finish()
        done(tuple(rules))

    switch.ask(_rule_queries(switch, rules.extend, {}, slices=1), finish)


def audit(
    switch: Switch, expected: dict[Key, Rule], done: Callable[[dict[Key, Rule | None]], None]
) -> None:
    """A switch answers in order, so a write waits for the reply before it: keep each one short."""
    drift: dict[Key, Rule | None] = {}
    slices = min(MAX_SLICES, 1 << (len(expected) // RULES_PER_SLICE).bit_length())
    unseen = expected.copy()

    def compare(rules: Iterable[Rule]) -> None:
        for rule in rules:
            key = rule.key
            wanted = unseen.pop(key, None)
            if wanted is not rule and wanted != rule:
                drift[key] = rule

    queries = iter(_rule_queries(switch, compare, expected, slices))

    def ask_next() -> None:
        if query := next(queries, None):
            switch.ask([query], ask_next)
        else:
            switch.rule_reader.finish()
            done(drift | dict.fromkeys(unseen))

    ask_next()


def _rule_queries(
    switch: Switch, found: Callable[[Iterable[Rule]], None], known: Mapping[Key, Rule], slices: int
) -> list[Query]:
    features, our_meters = switch.features, meter_ids(switch.features.max_meters)

    def read_meters(part: bytes) -> None:
        found(decode.meters(part[_BODY:], our_meters))

    def read_groups(part: bytes) -> None:
        found(decode.groups(part[_BODY:]))

    def read_flows(part: bytes) -> None:
        found(flow for flow, _ in switch.rule_reader.read(part[_BODY:], known))

    has_groups = features.failover or features.select
    return [
        *([Query(parser.OFPMeterConfigStatsRequest(switch), read_meters)] if our_meters else []),
        Query(parser.OFPGroupDescStatsRequest(switch), read_groups, optional=not has_groups),
        *(Query(_our_flows(switch, ofp.OFPTT_ALL, n, slices), read_flows) for n in range(slices)),
    ]


def read_counters(
    switch: Switch,
    table: int,
    done: Callable[[dict[int, int], dict[Key, int], dict[int, int]], None],
) -> None:
    port_bytes: dict[int, int] = {}
    flow_bytes: dict[Key, int] = {}
    received_bytes: dict[int, int] = {}

    def read_ports(part: bytes) -> None:
        for port in parse(switch, part).body:
            if port.port_no <= ofp.OFPP_MAX and port.tx_bytes != _UNSUPPORTED:
                port_bytes[port.port_no] = port.tx_bytes
            if port.port_no <= ofp.OFPP_MAX and port.rx_bytes != _UNSUPPORTED:
                received_bytes[port.port_no] = port.rx_bytes

    def read_flows(part: bytes) -> None:
        counted = switch.counter_reader.read(part[_BODY:], {})
        flow_bytes.update((flow.key, count) for flow, count in counted if count != _UNSUPPORTED)

    def finish() -> None:
        switch.counter_reader.finish()
        done(port_bytes, flow_bytes, received_bytes)

    queries = [
        Query(parser.OFPPortStatsRequest(switch, 0, ofp.OFPP_ANY), read_ports, optional=True),
        Query(_our_flows(switch, table), read_flows, optional=True),
    ]
    switch.ask(queries, finish)


def read_queues(switch: Switch, done: Callable[[dict[tuple[int, int], int]], None]) -> None:
    packets: dict[tuple[int, int], int] = {}

    def read(part: bytes) -> None:
        packets.update(((q.port_no, q.queue_id), q.tx_packets) for q in parse(switch, part).body)

    request = parser.OFPQueueStatsRequest(switch, 0, ofp.OFPP_ANY, ofp.OFPQ_ALL)
    switch.ask([Query(request, read, optional=True)], lambda: done(packets))


def _our_flows(switch: Switch, table: int, index: int = 0, slices: int = 1) -> Any:
    return parser.OFPFlowStatsRequest(
        switch, table_id=table, cookie=COOKIE | index, cookie_mask=COOKIE_MASK | slices - 1
    )
