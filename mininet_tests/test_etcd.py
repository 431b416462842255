"""The state in a real etcd: its log, its fences, TLS and passwords, export and import."""

import json
import os
import queue
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import wraps
from itertools import count
from pathlib import Path

import pytest

from benchmarks.attached import add_controller
from controller.cluster import etcd, log
from controller.cluster.etcd import Etcd
from controller.cluster.lease import Lease
from controller.cluster.log import Deposed, Log
from controller.cluster.replica import Replica
from controller.dataplane.messages import Change, Connected, Disconnected, Write
from controller.dataplane.rules import Flow, match
from controller.lab.etcd import EtcdCluster
from controller.lab.process import ControllerProcess, listen
from controller.openflow.roles import Mastership, RoleApp
from controller.openflow.southbound import Southbound
from controller.runtime.options import ClusterOptions
from controller.store.database import read_state
from mininet_tests.helpers import MPLSTE
from mplste import InputError, MplsteError
from tests.controller.openflow.certificates import make_certificates
from tests.controller.store import sample
from topologies.emulation.namespaces import in_namespaces
from topologies.emulation.sandbox import Sandbox
from topologies.emulation.waiting import wait_for

_clusters = count()


def within(sandbox, function):
    inside = sandbox.spawn(["sleep", "600"])
    return in_namespaces([Path(f"/proc/{inside.pid}/ns/net")], function)


@pytest.fixture(scope="module")
def sandbox():
    with Sandbox() as sandbox:
        sandbox.etcd = EtcdCluster(sandbox)
        yield sandbox


@pytest.fixture
def options(sandbox):
    return ClusterOptions(tuple(sandbox.etcd.urls), f"cluster{next(_clusters)}", lease_s=60)


def beside_etcd(test):
    @wraps(test)
    def run(**fixtures):
        within(fixtures["sandbox"], lambda: test(**fixtures))

    return run


class Copy:
    """What one member has of the state."""

    def __init__(self, options):
        self.etcd, self.replica, self.options = Etcd(options), Replica(), options
        self.log = Log(self.etcd, options.name, self.replica)

    def read(self):
        self.log.read(lambda _: None)
        return self.replica.records().get("lsp", {})

    def elect(self):
        self.lease = Lease(self.etcd, self.options)
        self.read(), self.log.campaign(self.lease.id), self.read()
        return self

    def put(self, **records):
        self.log.append([("lsp", key, v and json.dumps(v)) for key, v in records.items()])


@beside_etcd
def test_a_step_beyond_etcds_limits_is_whole_or_not_at_all(sandbox, options):
    writer, reader = Copy(options).elect(), Copy(options)
    writer.put(a="small")
    large = {f"l{n}": os.urandom(5000).hex() for n in range(600)}
    transact, calls = writer.etcd.transact, count()

    def die_after_two_parts(*arguments):
        if next(calls) == 2:
            writer.lease.revoke(writer.etcd)
        return transact(*arguments)

    writer.etcd.transact = die_after_two_parts
    with pytest.raises(Deposed):
        writer.put(**large)
    assert next(calls) > 2 and reader.read() == {"a": "small"}
    successor = Copy(options).elect()
    successor.put(b="after")
    successor.put(a=None, **large)
    assert reader.read() == Copy(options).read() == {"b": "after"} | large
    assert successor.log.control.generation > writer.log.control.generation


@beside_etcd
def test_only_one_is_elected_and_no_other_can_write(sandbox, options):
    first, second = Copy(options), Copy(options)
    second.read()
    first.elect().put(a=1)
    lease = Lease(second.etcd, options)
    second.log.campaign(lease.id)
    assert second.read() == {"a": 1} and second.log.control.active == first.lease.id
    first.lease.revoke(first.etcd)
    second.elect().put(a=2)
    with pytest.raises(Deposed):
        first.put(a=3)
    assert first.read() == {"a": 2}
    with pytest.raises(Deposed):
        first.put(a=3)


@beside_etcd
def test_etcd_does_not_grow_and_a_member_that_lags_catches_up(sandbox, options, monkeypatch):
    monkeypatch.setattr(log, "MOST_ENTRIES", 20)
    writer, lagging, sizes = Copy(options).elect(), Copy(options), []
    writer.put(gone=1)
    lagging.read()
    writer.put(gone=None)
    for step in range(600):
        writer.put(a=(value := os.urandom(5000).hex()))
        if step % 200 == 199:
            sizes.append(int(writer.etcd.call("maintenance/status", {})["dbSizeInUse"]))
    # Kept, the last 400 steps would take over 2 MB.
    assert sizes[2] < sizes[0] + 700_000
    assert lagging.read() == {"a": value}


@beside_etcd
def test_an_etcd_that_was_emptied_is_filled_again_and_damage_is_named(sandbox, options):
    member, root = Copy(options).elect(), f"/mplste/{options.name}/"
    member.put(a=1)
    member.etcd.transact([], [etcd.delete(root, root + "~")], 5)
    member.elect().put(b=2)
    member.put(c=3), member.put(d=4)
    assert Copy(options).read() == {"a": 1, "b": 2, "c": 3, "d": 4}
    member.etcd.transact([], [etcd.delete(f"{root}log/{2:016}", f"{root}log/{3:016}")], 5)
    with pytest.raises(InputError, match="entry 2 of its log is missing"):
        Copy(options).read()


@beside_etcd
def test_a_write_that_arrives_twice_counts_once(sandbox, options):
    writer, sent = Copy(options).elect(), []
    writer.put(a=1)
    transact = writer.etcd.transact

    def twice(*arguments):
        sent.append(arguments)
        return transact(*arguments) and transact(*arguments)

    writer.etcd.transact = twice
    writer.put(a=2)
    writer.etcd.transact = transact
    writer.put(b=3)
    assert transact(*sent[0]) is None and Copy(options).read() == {"a": 2, "b": 3}


@beside_etcd
def test_a_member_that_missed_a_restore_does_not_splice_two_histories(sandbox, options):
    writer, late, root = Copy(options).elect(), Copy(options), f"/mplste/{options.name}/"
    writer.put(a=1), writer.log.append([], settled=True)
    _, backup = writer.etcd.transact([], [etcd.get(root, root + "~")], 5)
    writer.put(old=2), late.read(), writer.lease.revoke(writer.etcd)
    writer.etcd.transact([], [etcd.delete(root, root + "~")], 5)
    kept = [etcd.put(pair.key, pair.value) for pair in backup if not pair.key.endswith("active")]
    writer.etcd.transact([], kept, 5)
    assert writer.read() == {"a": 1} and not writer.replica.settled
    successor = Copy(options).elect()
    successor.put(b=2), successor.log.append([], settled=True)
    assert late.read() == {"a": 1, "b": 2} and late.replica.settled


def mplste(sandbox, *words, **variables):
    command = ["env", *(f"{name}={value}" for name, value in variables.items()), *MPLSTE, *words]
    return sandbox.run(command, check=False)


def test_a_released_state_moves_to_etcd_and_back_whole(sandbox, options):
    old, new, file = (sandbox.folder / name for name in ("old", "new", "state.json"))
    old.mkdir()
    sample.restore(1, old)
    there = ["--etcd", options.urls[0], "--cluster", options.name]
    with listen(0) as listener:
        member = ControllerProcess(sandbox, listener, [sample.NETWORK, *there, "--state", old])
        with pytest.raises(InputError, match="bring it over with `mplste export`"):
            member.launch(), member.wait()
        assert mplste(sandbox, "export", file, "--state", old).returncode == 0
        imported = json.loads(mplste(sandbox, "import", file, *there, "--json").stdout)
        file.unlink()
        assert mplste(sandbox, "export", file, *there).returncode == 0
        assert mplste(sandbox, "import", file, "--state", new).returncode == 0
        ordered = [{k: list(v.items()) for k, v in read_state(at).items()} for at in (old, new)]
        assert ordered[0] == ordered[1] and len(ordered[0]["lsp"]) == imported["lsps"] > 10

        assert "--replace" in mplste(sandbox, "import", file, *there).stderr
        member.start()
        wait_for(lambda: member.api.status()["role"] == "active", "it to be elected", 30)
        assert [lsp["name"] for lsp in member.api.lsps()] == list(read_state(old)["lsp"])
        assert mplste(sandbox, "export", file, *there).returncode == 0
        assert "stop the controllers" in mplste(sandbox, "import", file, *there, "--replace").stderr
        member.stop()
    assert mplste(sandbox, "import", file, *there, "--replace").returncode == 0


def test_tls_and_a_password():
    with Sandbox() as sandbox:
        folder = make_certificates(sandbox.folder)
        tls = ["--cert-file", folder / "switch.pem", "--key-file", folder / "switch.key"]
        server = EtcdCluster(sandbox, 1, [*tls, "--bcrypt-cost", 4])
        options = ClusterOptions(tuple(server.urls), ca=folder / "ca.pem")

        def add_user():
            with closing(Etcd(options)) as client:
                client.call("auth/user/add", {"name": "root", "password": "secret"}, 30)
                client.call("auth/role/add", {"name": "root"})
                client.call("auth/user/grant", {"user": "root", "role": "root"})
                client.call("auth/enable", {})
            member = Copy(replace(options, user="root", password="secret")).elect()
            member.put(a=1)
            # It forgets its tokens.
            server.kill(0), server.start()
            wait_for(lambda: mplste(sandbox, *words, **right).returncode == 0, "an export", 30)
            assert member.read() == {"a": 1}

        export = ["export", folder / "state.json", "--etcd", server.urls[0]]
        words = [*export, "--etcd-ca", options.ca, "--etcd-user", "root"]
        right = {"MPLSTE_ETCD_PASSWORD": "secret"}
        within(sandbox, add_user)
        for said, cause in (
            (mplste(sandbox, *words, MPLSTE_ETCD_PASSWORD="wrong"), "invalid user ID or password"),
            (mplste(sandbox, *words[:-2]), "user name is empty"),
            (mplste(sandbox, *export), "TLS: "),
        ):
            assert said.returncode == 1 and cause in said.stderr


def test_a_client_certificate():
    with Sandbox() as sandbox:
        folder = make_certificates(sandbox.folder)
        tls = ["--cert-file", folder / "switch.pem", "--key-file", folder / "switch.key"]
        tls += ["--client-cert-auth", "--trusted-ca-file", folder / "ca.pem"]
        plain = ClusterOptions(tuple(EtcdCluster(sandbox, 1, tls).urls), ca=folder / "ca.pem")
        signed = replace(plain, cert=folder / "controller.pem", key=folder / "controller.key")
        within(sandbox, lambda: Copy(signed).elect().put(a=1))
        assert within(sandbox, Copy(signed).read) == {"a": 1}
        with pytest.raises(MplsteError, match="cannot be reached"):
            within(sandbox, Copy(plain).read)


def test_a_switch_refuses_a_master_that_wrongly_believes_in_its_lease(emulate):
    net, heard = emulate("ring:3"), [queue.Queue(), queue.Queue()]
    with ExitStack() as stack:
        doors = []
        for generation, inbox in enumerate(heard, 5):
            app = RoleApp(lambda _: None)
            door = Southbound(app, host="127.0.0.1", port=0)
            within(net.sandbox, door.start)
            stack.callback(door.stop)
            mastership = Mastership(generation, lambda: True, inbox.put)
            door.call(lambda app=app, mastership=mastership: app.lead(mastership, set()))
            add_controller(net, door.port)
            assert [type(inbox.get(timeout=30)) for _ in range(3)] == [Connected] * 3
            doors.append(door)
        before = net.tables("s1")
        write = Write(1, 0, ((Change("add", Flow(0, 1, match(in_port=1), ())),),))
        doors[0].send(write)
        assert heard[0].get(timeout=30) == Disconnected(1)
        # It connects again, with the role of an equal, but its generation is refused.
        with pytest.raises(queue.Empty):
            heard[0].get(timeout=3)
        assert net.tables("s1") == before
        doors[1].send(write)
        assert heard[1].get(timeout=30).rejected == () and net.tables("s1") != before
