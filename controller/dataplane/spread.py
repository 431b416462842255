"""Select-group buckets that split flows as asked, however many switches split them in a row."""

from collections.abc import Mapping, Sequence

from controller.dataplane.pipeline import Table
from controller.dataplane.program import SwitchFacts, Wanted
from controller.dataplane.rules import Bucket, Flow, Group, Key, match, set_field

SLOTS = 64
_MAX_SLOTTED = 16
_MAX_WEIGHT = 1000


def spread(
    choices: Sequence[Bucket], weights: Sequence[float], switch: SwitchFacts
) -> tuple[Bucket, ...]:
    """Buckets that give each choice its weight's share of the flows.

    Every Open vSwitch hashes alike, so with two plain buckets a second split would send all its
    flows one way. Here each switch deals 64 equal slots in an order of its own. One without
    weights gets nothing but those slots.
    """
    weights = _without_negligible(weights)
    total, weighs = sum(weights), switch.features.select_weights
    if weighs and sum(map(bool, weights)) > _MAX_SLOTTED:
        scale = _MAX_WEIGHT / max(weights)
        return tuple(
            choice._replace(weight=max(1, round(weight * scale)) if weight else 0)
            for choice, weight in zip(choices, weights, strict=True)
        )
    dealt: list[Bucket] = []
    idle: list[Bucket] = []
    so_far = 0.0
    for choice, weight in zip(choices, weights, strict=True):
        so_far += weight
        if slots := round(so_far / total * SLOTS) - len(dealt):
            dealt += [choice._replace(weight=1)] * slots
        elif weighs:
            # It takes no flow, but stays for `verify` to trace.
            idle.append(choice._replace(weight=0))
    return (*(dealt[slot] for slot in _ORDERS[11 * switch.number % len(_ORDERS)]), *idle)


def pushes(rules: Mapping[Key, Wanted], flow: Key, label: int) -> bool:
    """Whether a flow, or a bucket of the group that it leads to, puts this label on."""
    steering = rules[flow].rule
    assert isinstance(steering, Flow)
    actions = list(steering.actions)
    # A shortcut's group is that of its next hop.
    if steering.metadata and steering.table == Table.ROUTE:
        next_hop = rules[Key("flow", Table.NEXT_HOP, 1, match(metadata=steering.metadata))].rule
        assert isinstance(next_hop, Flow)
        actions += next_hop.actions
    last = actions[-1]
    if last.verb == "group" and isinstance(group := rules[Key("group", last.value)].rule, Group):
        actions += (action for bucket in set(group.buckets) for action in bucket.actions)
    return set_field("mpls_label", label) in actions


def _without_negligible(weights: Sequence[float]) -> list[float]:
    """Zero the smallest, up to half a slot in all.

    Given weights that are far apart, Open vSwitch turns to a method that favours the largest.
    """
    kept, allowance = list(weights), sum(weights) / SLOTS / 2
    for position in sorted(range(len(kept)), key=kept.__getitem__):
        if (allowance := allowance - kept[position]) < 0:
            break
        kept[position] = 0
    return kept


def _orders() -> list[list[int]]:
    """Multiplication by each nonzero element of GF(64).

    The top bits of two such orders are exactly independent, which a shuffle gives only on average.
    """
    orders = [list(range(SLOTS))]
    while len(orders) < SLOTS - 1:
        orders.append([(n << 1) ^ (0b1000011 if n & 32 else 0) for n in orders[-1]])
    return orders


_ORDERS = _orders()
