"""What a link is known to do for LSPs, and how to say what it lacks."""

from typing import NamedTuple

from controller.dataplane.pipeline import LABEL_BYTES, MAX_LABELS

QUEUES_REMEDY = "run `mplste prepare`, or give the ports queues 0 to 2"


class Quality(NamedTuple):
    """None is not measured yet. `labels` is how many a full-size packet can carry on the link."""

    queues: bool | None = None
    labels: int | None = None

    def carries(self, labels: int) -> bool:
        return self.labels is None or labels <= self.labels


def mtu_remedy(mtu: int) -> str:
    return f"run `mplste prepare`, or raise the MTU to {mtu + MAX_LABELS * LABEL_BYTES}"


def lacks_room(quality: Quality, mtu: int) -> str:
    under = f"more than {quality.labels} labels" if quality.labels else "a label"
    return f"loses full-size packets under {under}: {mtu_remedy(mtu)}"


def shortfalls(quality: Quality, mtu: int) -> list[str]:
    """Each goes on from the link's name, and has its remedy."""
    found = [] if quality.carries(MAX_LABELS) else [lacks_room(quality, mtu)]
    if quality.queues is False:
        found.append(f"has no queues, so reservations are not served first: {QUEUES_REMEDY}")
    return found
