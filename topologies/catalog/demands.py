"""Seeded traffic matrices."""

import random

from topologies.errors import InputError, unknown
from topologies.formats.text import integer
from topologies.model import Demand, Network
from topologies.units import format_bandwidth, parse_bandwidth

DAILY = "daily"
GENERATORS = ("gravity", "uniform", DAILY)
MATRIX_OPTIONS = ("total", "seed", "pairs")
MAX_PAIRS = 2_000_000
DEFAULT_SHARE = 0.1


def generate(spec: str, network: Network, seed: int, notes: list[str]) -> list[Demand]:
    """Share a total among ordered pairs of nodes, as in `gravity:total=1G,seed=1,pairs=50`.

    `gravity` draws what each node sends and receives from an exponential distribution, and
    weighs a pair by the product (Roughan, "Simplifying the synthesis of Internet traffic
    matrices"). `uniform` draws each pair's weight from (0, 1]. The cost is linear in the pairs.
    """
    return draw(spec.partition(":")[0], options_in(spec, MATRIX_OPTIONS), network, seed, notes)


def options_in(spec: str, known: tuple[str, ...]) -> dict[str, str]:
    options = {}
    for option in filter(None, map(str.strip, spec.partition(":")[2].split(","))):
        key, _, value = map(str.strip, option.partition("="))
        if key not in known:
            raise InputError(unknown("option", key, known))
        options[key] = value
    return options


def draw(
    kind: str, options: dict[str, str], network: Network, seed: int, notes: list[str]
) -> list[Demand]:
    """One matrix. The mean of a `daily` series follows the gravity model."""
    rng = random.Random(integer(options.get("seed", seed), "seed"))
    size = len(network.nodes)
    possible = size * (size - 1)
    wanted = integer(options.get("pairs", possible), "pairs")
    if not 1 <= wanted <= min(possible, MAX_PAIRS):
        raise InputError(
            f"cannot make {wanted:,} demands: the network has {possible:,} pairs of nodes and the "
            f"limit is {MAX_PAIRS:,}; choose how many with {kind}:pairs=N"
        )
    total = parse_bandwidth(options["total"]) if "total" in options else _total(network, notes)
    chosen = range(possible) if wanted == possible else sorted(rng.sample(range(possible), wanted))
    pairs = [(a, b + (b >= a)) for a, b in (divmod(pair, size - 1) for pair in chosen)]
    if kind == "uniform":
        weights = [1 - rng.random() for _ in pairs]
    else:
        sent, received = ([rng.expovariate(1) for _ in range(size)] for _ in range(2))
        weights = [sent[a] * received[b] for a, b in pairs]
    share = total / sum(weights)
    rates = [int(weight * share) for weight in weights]
    for position in range(total - sum(rates)):
        rates[position % wanted] += 1
    names = list(network.node_index)
    return [Demand(names[a], names[b], bps) for (a, b), bps in zip(pairs, rates, strict=True)]


def _total(network: Network, notes: list[str]) -> int:
    total = round(sum(network.capacities()) * DEFAULT_SHARE)
    notes.append(
        f"the demands add up to {format_bandwidth(total)}, a tenth of the links' capacity "
        "(total= sets it)"
    )
    return total
