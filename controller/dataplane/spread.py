"""Select-group buckets that split flows as asked, however many switches split them in a row."""

from collections.abc import Sequence

from controller.dataplane.rules import Bucket

SLOTS = 64
_MAX_SLOTTED = 16
_MAX_WEIGHT = 1000


def spread(choices: Sequence[Bucket], weights: Sequence[float], switch: int) -> tuple[Bucket, ...]:
    """Buckets that give each choice its weight's share of the flows.

    Every Open vSwitch hashes alike, so with two plain buckets a second split would send all its
    flows one way. Here each switch deals 64 equal slots in an order of its own.
    """
    total = sum(weights)
    if len(choices) > _MAX_SLOTTED or min(weights) * SLOTS < total:
        top = max(weights)
        return tuple(
            Bucket(choice.actions, max(1, round(weight / top * _MAX_WEIGHT)), choice.watch_port)
            for choice, weight in zip(choices, weights, strict=True)
        )
    dealt: list[Bucket] = []
    so_far = 0.0
    for choice, weight in zip(choices, weights, strict=True):
        so_far += weight
        dealt += [choice._replace(weight=1)] * (round(so_far / total * SLOTS) - len(dealt))
    return tuple(dealt[slot] for slot in _ORDERS[11 * switch % len(_ORDERS)])


def _orders() -> list[list[int]]:
    """Multiplication by each nonzero element of GF(64).

    The top bits of two such orders are exactly independent, which a shuffle gives only on average.
    """
    orders = [list(range(SLOTS))]
    while len(orders) < SLOTS - 1:
        orders.append([(n << 1) ^ (0b1000011 if n & 32 else 0) for n in orders[-1]])
    return orders


_ORDERS = _orders()
