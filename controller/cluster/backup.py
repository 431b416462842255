"""Reads or replaces a cluster's whole state, from outside its members."""

from collections.abc import Callable
from contextlib import closing

from controller.cluster.etcd import Etcd
from controller.cluster.lease import Lease
from controller.cluster.log import Log
from controller.cluster.replica import Replica
from controller.core.base.journal import Records, as_changes
from controller.runtime.options import ClusterOptions
from topologies.errors import MplsteError


def read_state(options: ClusterOptions) -> Records:
    with closing(Etcd(options)) as client:
        replica = Replica()
        Log(client, options.name, replica).read(lambda _: None)
        return replica.records()


def replace_state(
    options: ClusterOptions, records: Records, check_old: Callable[[Records], None]
) -> None:
    """It is elected for this as a member would be, so that none can be active meanwhile."""
    with closing(Etcd(options)) as client:
        replica = Replica()
        log, lease = Log(client, options.name, replica), Lease(client, options)
        try:
            log.read(lambda _: None)
            if not (log.control.active or log.control.members):
                log.campaign(lease.id)
                log.read(lambda _: None)
            if log.control.active != lease.id:
                urls = ", ".join(member["url"] for member in log.control.members.values())
                raise MplsteError(f"stop the controllers of {options.name} first: {urls}")
            check_old(replica.records())
            log.append(Replica().differing(as_changes(records)), whole=True)
        finally:
            lease.revoke(client)
