"""What a switch may do without, and what is then lost, in words for its user."""

from collections.abc import Iterator
from enum import StrEnum

from controller.dataplane.messages import Features
from controller.dataplane.spread import SLOTS


class Capability(StrEnum):
    """Something that a switch says it has or lacks. No rule that needs a missing one is sent."""

    FAILOVER = "fast failover"
    SELECT = "select groups"
    LIVENESS = "select liveness"
    WEIGHTS = "select weights"
    SELECT_LABELS = "labels in select groups"
    CHAINING = "group chaining"
    GROUP_QUEUES = "own queues"
    METERS = "meters"
    RATE_METERS = "meters of bits"
    PACKET_METERS = "meters of packets"
    BURSTS = "meter bursts"
    COPY_FIELD = "ARP replies"


def shortcomings(features: Features) -> dict[Capability, str]:
    """Each text goes on from the switch's name. One without meters is not said to lack bursts."""
    found = dict(_of_groups(features)) | dict(_of_meters(features))
    if not features.copy_field:
        found[Capability.COPY_FIELD] = (
            "cannot copy fields, so its hosts lose their ARP entries while the controller is away"
        )
    return found


def _of_groups(features: Features) -> Iterator[tuple[Capability, str]]:
    if not features.failover:
        yield (
            Capability.FAILOVER,
            "cannot fail over to a bypass, so the controller repairs its links",
        )
    if not features.group_queues and (features.failover or features.select):
        yield Capability.GROUP_QUEUES, "cannot set a queue in a group, so its own are not used"
    if not features.select:
        yield (
            Capability.SELECT,
            "has no select groups, so it uses one of several equal paths or LSPs",
        )
        return
    largest = "so of several LSPs with one match it uses the largest"
    if not features.chaining:
        yield Capability.CHAINING, f"cannot chain groups, {largest}"
    if not features.select_labels:
        yield Capability.SELECT_LABELS, f"cannot push a label in a select group, {largest}"
    if not features.select_liveness:
        outcome = (
            "the controller repairs an equal path that has no bypass"
            if features.ecmp
            else "it uses one of several equal paths, with its bypass"
        )
        yield Capability.LIVENESS, f"has select groups that skip no dead port, so {outcome}"
    if not features.select_weights:
        yield (
            Capability.WEIGHTS,
            f"has select groups without weights, so at most {SLOTS} LSPs share a match's flows",
        )


def _of_meters(features: Features) -> Iterator[tuple[Capability, str]]:
    unpoliced, flood = "LSPs that start there are not policed", "floods reach the controller"
    if not features.max_meters:
        yield Capability.METERS, f"has no meters, so {unpoliced}, and {flood}"
        return
    if not features.meter_kbps:
        yield Capability.RATE_METERS, f"has no meters that count bits, so {unpoliced}"
    if not features.spares_meters:
        yield Capability.PACKET_METERS, f"has too few meters to spare, so {flood}"
    elif not features.meter_pktps:
        yield (
            Capability.PACKET_METERS,
            "has no meters that count packets, so more of a flood of small ones reaches the "
            "controller",
        )
    if not features.meter_bursts:
        yield Capability.BURSTS, "has meters without a burst size, so an LSP's burst is not kept to"
