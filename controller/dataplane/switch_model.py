"""The tables of one OpenFlow 1.3 switch: what it holds, what it refuses and what it matches."""

from collections.abc import Iterable, Mapping

from controller.dataplane.messages import Change
from controller.dataplane.rules import ETH_IP, ETH_MPLS, Flow, Group, Key, Meter, Rule

_Shape = tuple[tuple[str, int], ...]
"""The fields that a flow matches, each with its mask."""
_ByValues = dict[tuple[int, ...], dict[int, Flow]]

_EXACT = -1
_PREREQUISITES = {
    **dict.fromkeys(("mpls_label", "mpls_bos", "mpls_tc"), ("eth_type", ETH_MPLS)),
    **dict.fromkeys(("ipv4_src", "ipv4_dst", "ip_proto", "ip_dscp"), ("eth_type", ETH_IP)),
    **dict.fromkeys(("tcp_src", "tcp_dst"), ("ip_proto", 6)),
    **dict.fromkeys(("udp_src", "udp_dst"), ("ip_proto", 17)),
}


class SwitchModel:
    """A switch's rules. Those given at the start are taken as they are, in any order.

    Flows are hashed by the fields and masks they match, so a lookup costs one probe for each such
    shape in the table (Srinivasan, Suri and Varghese, "Packet Classification using Tuple Space
    Search").
    """

    def __init__(self, rules: Iterable[Rule] = ()) -> None:
        self.rules: dict[Key, Rule] = {}
        self._tables: dict[int, dict[_Shape, _ByValues]] = {}
        self._users: dict[Key, set[Key]] = {}
        for rule in rules:
            self._put(rule)

    def apply(self, change: Change) -> str | None:
        """Make the change, or leave all as it is and say why a switch would reject it."""
        operation, rule = change
        key = rule.key
        if operation == "delete":
            return self._delete(key)
        if not isinstance(rule, Flow):
            if operation == "add" and key in self.rules:
                return f"{key.kind} {key.number} exists"
            if operation == "modify" and key not in self.rules:
                return f"{key.kind} {key.number} does not exist"
        for needed in _needs(rule):
            if needed not in self.rules:
                return f"{needed.kind} {needed.number} does not exist"
        if isinstance(rule, Flow) and (fault := _flow_fault(rule)):
            return fault
        if isinstance(rule, Group) and (fault := _group_fault(rule)):
            return fault
        self._put(rule)
        return None

    def lookup(self, table: int, fields: Mapping[str, int]) -> Flow | None:
        """The flow of highest priority that matches a packet with these header fields."""
        best = None
        for shape, by_values in self._tables.get(table, {}).items():
            try:
                flows = by_values.get(tuple([fields[name] & mask for name, mask in shape]))
            except KeyError:
                continue
            if flows and (best is None or max(flows) > best.priority):
                best = flows[max(flows)]
        return best

    def _delete(self, key: Key) -> str | None:
        if key not in self.rules:
            return None
        users = list(self._users.get(key, ()))
        for user in users:
            if user.kind == "group":  # Open vSwitch allows it, but a switch need not.
                return f"group {user.number} chains to group {key.number}"
        for gone in (*users, key):
            self._remove(gone)
        return None

    def _put(self, rule: Rule) -> None:
        key = rule.key
        if key in self.rules:
            self._remove(key)
        self.rules[key] = rule
        for needed in _needs(rule):
            self._users.setdefault(needed, set()).add(key)
        if isinstance(rule, Flow):
            shape, values = _split(rule)
            by_values = self._tables.setdefault(rule.table, {}).setdefault(shape, {})
            by_values.setdefault(values, {})[rule.priority] = rule

    def _remove(self, key: Key) -> None:
        rule = self.rules.pop(key)
        for needed in _needs(rule):
            self._users[needed].remove(key)
            if not self._users[needed]:
                del self._users[needed]
        if isinstance(rule, Flow):
            shape, values = _split(rule)
            by_values = self._tables[rule.table][shape]
            del by_values[values][rule.priority]
            if not by_values[values]:
                del by_values[values]
            if not by_values:
                del self._tables[rule.table][shape]


def _split(flow: Flow) -> tuple[_Shape, tuple[int, ...]]:
    shape, values = [], []
    for name, value in flow.match:
        bits, mask = value if isinstance(value, tuple) else (value, _EXACT)
        shape.append((name, mask))
        values.append(bits)
    return tuple(shape), tuple(values)


def _needs(rule: Rule) -> set[Key]:
    """The groups and the meter that a rule names."""
    if isinstance(rule, Meter):
        return set()
    lists = [rule.actions] if isinstance(rule, Flow) else {b.actions for b in rule.buckets}
    needs = {Key("group", a.value) for actions in lists for a in actions if a.verb == "group"}
    if isinstance(rule, Flow) and rule.meter is not None:
        needs.add(Key("meter", rule.meter))
    return needs


def _flow_fault(flow: Flow) -> str | None:
    if flow.goto is not None and flow.goto <= flow.table:
        return f"table {flow.table} cannot go to table {flow.goto}"
    fields = dict(flow.match)
    for name in fields:
        if (needed := _PREREQUISITES.get(name)) and fields.get(needed[0]) != needed[1]:
            return f"matching {name} needs {needed[0]}={needed[1]:#x}"
    eth_type = fields.get("eth_type")
    for verb, value, field in flow.actions:
        on_label = verb in ("pop_mpls", "set_mpls_ttl", "dec_mpls_ttl") or field.startswith("mpls")
        if (on_label and eth_type != ETH_MPLS) or (verb == "dec_nw_ttl" and eth_type != ETH_IP):
            return f"{field or verb} does not suit the packets that the flow matches"
        if verb in ("push_mpls", "pop_mpls"):
            eth_type = ETH_MPLS if verb == "push_mpls" else value
    return None


def _group_fault(group: Group) -> str | None:
    if group.type == "indirect" and len(group.buckets) != 1:
        return "an indirect group has one bucket"
    if group.type != "select" and any(bucket.weight for bucket in group.buckets):
        return "only the buckets of a select group have weights"
    if group.type == "failover" and any(bucket.watch_port is None for bucket in group.buckets):
        return "each bucket of a failover group watches a port"
    return None
