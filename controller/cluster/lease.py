"""A member's lease in etcd, and how long it can be sure to hold it."""

import threading
import time
from contextlib import closing, suppress

from controller.cluster.etcd import Etcd
from controller.runtime.options import ClusterOptions
from topologies.errors import MplsteError

_RENEWALS = 5
_RETRY_S = 0.1


def _now() -> float:
    """Unlike the monotonic clock, this one runs on while the machine is suspended."""
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


class Lease:
    """Renewed in a thread of its own. Its time counts from before etcd was asked."""

    def __init__(self, etcd: Etcd, options: ClusterOptions) -> None:
        asked = _now()
        granted = etcd.call("lease/grant", {"TTL": options.lease_s})
        self.id, self.seconds = int(granted["ID"]), int(granted["TTL"])
        self.fault = "this member's lease was not renewed in time"
        """Why it is not `valid`, when it is not."""
        self._until = asked + self.seconds
        self._ended = threading.Event()
        threading.Thread(None, self._renew, "lease", (Etcd(options),), daemon=True).start()

    @property
    def valid(self) -> bool:
        """No other member can have been elected. It may be valid again after it has not been."""
        return _now() < self._until and not self.ended

    @property
    def ended(self) -> bool:
        return self._ended.is_set()

    def give_up(self, why: str) -> None:
        self.fault = why
        self._ended.set()

    def revoke(self, etcd: Etcd) -> None:
        """Spare the others the wait for it to run out, if etcd can be told."""
        self._ended.set()
        with suppress(MplsteError):
            etcd.call("lease/revoke", {"ID": str(self.id)})

    def _renew(self, etcd: Etcd) -> None:
        wait_s = interval_s = self.seconds / _RENEWALS
        with closing(etcd):
            while not self._ended.wait(wait_s):
                asked = _now()
                try:
                    answer = etcd.call("lease/keepalive", {"ID": str(self.id)}, interval_s)
                except MplsteError as error:
                    self.fault, wait_s = str(error), _RETRY_S
                    continue
                # That is all that tells of a lease which has run out.
                if "TTL" not in answer:
                    self.give_up("this member's lease ran out")
                    return
                self._until, wait_s = asked + int(answer["TTL"]), interval_s
