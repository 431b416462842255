"""The state folder: one owner, whole commits, and no harm to what cannot be read."""

import os
import resource
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager

import pytest

from controller.core.base.settings import Settings
from controller.runtime.serve import recall
from controller.store.database import FILE_NAME, SCHEMA_VERSION, Store
from tests.controller.store.sample import NETWORK, restore
from topologies.errors import InputError, MplsteError
from topologies.load import load_network

KINDS = ("lsp", "switch", "cable", "host", "numbers", "triggers", "vpn", "vpn-host", "profile")


def files(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.name != "lock"}


def stored(folder):
    with closing(Store(folder)) as store:
        return store.load()


def sql(script):
    def run(path):
        with closing(sqlite3.connect(path)) as db:
            db.executescript(f"PRAGMA journal_mode = WAL; {script}")

    return run


def foreign(path):
    path.unlink()
    sql("CREATE TABLE albums (title)")(path)


def scribbled(path):
    data = path.read_bytes()
    path.write_bytes(data[:4096] + b"\xa5" * 4096 + data[8192:])


@contextmanager
def files_cannot_grow():
    """To a writer, this is a full disk."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_records_come_back_in_the_order_they_were_first_written(tmp_path):
    folder = tmp_path / "odd name?#%" / "state"
    with closing(Store(folder)) as store:
        store.commit({("lsp", "z"): 1, ("lsp", "gone"): 2, ("lsp", "é"): {"a": [3]}})
        store.commit({("lsp", "z"): 4, ("lsp", "gone"): None, ("lsp", "never"): None})
    assert list(stored(folder)["lsp"].items()) == [("z", 4), ("é", {"a": [3]})]


def test_a_second_owner_is_refused_until_the_first_is_killed_and_then_finds_its_commits(tmp_path):
    script = (
        "import sys, pathlib; from controller.store.database import Store;"
        "Store(pathlib.Path(sys.argv[1])).commit({('lsp', 'a'): 1}); print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, tmp_path], **pipes) as first:
        first.stdout.readline()
        with pytest.raises(MplsteError, match=rf"another controller \(process {first.pid}\)"):
            Store(tmp_path)
        first.kill()
    assert stored(tmp_path) == {"lsp": {"a": 1}}


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda path: path.write_text("notes\n" * 1000), r"damaged \(file is not a database"),
        (lambda path: os.truncate(path, 0), r"damaged \(it is empty"),
        (lambda path: os.truncate(path, 1), r"damaged \(it is empty"),
        (lambda path: os.truncate(path, path.stat().st_size - 4096), "damaged"),
        (lambda path: path.rename(f"{path}-wal"), "it is missing, though its log"),
        (scribbled, "damaged"),
        (foreign, "another program's database"),
        (sql(f"PRAGMA user_version = {SCHEMA_VERSION + 1}"), "from a newer mplste"),
        (sql("PRAGMA user_version = 0"), "no schema version"),
        (sql("DROP TABLE records"), "no such table"),
        (sql("UPDATE records SET value = '{' WHERE key = 'plain'"), "damaged"),
        (sql("UPDATE records SET value = x'ff' WHERE key = 'plain'"), "damaged"),
        *(
            (sql(f"UPDATE records SET value = '[7]' WHERE kind = '{kind}'"), "record cannot be")
            for kind in KINDS
        ),
    ],
)
def test_state_that_cannot_be_read_is_refused_and_left_byte_for_byte(harm, message, tmp_path):
    restore(1, tmp_path)
    harm(tmp_path / FILE_NAME)
    before = files(tmp_path)
    with closing(Store(tmp_path)) as store, pytest.raises(InputError, match=message) as refusal:
        recall(Settings(load_network(NETWORK)), store, store.load())
    assert "left as it is" in str(refusal.value) and "\n" not in str(refusal.value)
    assert files(tmp_path) == before


def test_a_newer_release_that_was_killed_keeps_its_log(tmp_path):
    live, copy = tmp_path / "live", tmp_path / "copy"
    live.mkdir()
    restore(1, live)
    with closing(sqlite3.connect(live / FILE_NAME)) as db:
        db.executescript("PRAGMA journal_mode = WAL; PRAGMA user_version = 99")
        shutil.copytree(live, copy)
    before = files(copy)
    with pytest.raises(InputError, match="schema 99"):
        stored(copy)
    # The -shm file is only an index of the log, which any reader builds anew.
    assert all(files(copy)[name] == before[name] for name in (FILE_NAME, f"{FILE_NAME}-wal"))


def test_a_full_disk_is_found_at_the_start_and_leaves_no_file(tmp_path):
    with (
        pytest.raises(MplsteError, match=r"cannot write .*state\.db"),
        files_cannot_grow(),
        closing(Store(tmp_path / "new" / "state")) as store,
    ):
        store.open_for_writing()
    assert list(tmp_path.iterdir()) == []


def test_a_request_that_cannot_be_stored_reaches_no_switch_and_stops_the_controller(serve):
    service = serve()
    service.add("kept", "s1", "s3")
    lsps, _, tables, _ = service.snapshot()
    body = {"name": "lost", "from": "s2", "to": "s4", "bandwidth": "1M"}
    with files_cannot_grow():
        response = service.http.post("/v1/lsps", json=body)
        service.thread.join(30)
    assert response.status_code == 503
    assert f"cannot write {service.store.path}" in response.json()["detail"]
    assert "cannot write" in str(service.failure)
    assert service.http.get("/v1/status").status_code == 503
    assert service.net.tables() == tables
    service.stop()
    service.start()
    assert service.get("/v1/lsps") == lsps


@pytest.mark.parametrize(
    ("folder_mode", "file_mode", "message"),
    [
        (0o555, 0o444, "cannot keep the state in .: permission denied"),
        (0o777, 0o444, "cannot write state.db: attempt to write a readonly database"),
        (0o777, 0o000, "cannot read state.db: permission denied"),
    ],
)
def test_state_without_permission_is_refused_at_the_start(
    folder_mode, file_mode, message, tmp_path
):
    restore(1, tmp_path)
    before = files(tmp_path)[FILE_NAME]
    (tmp_path / FILE_NAME).chmod(file_mode)
    tmp_path.chmod(folder_mode)
    script = (
        "import pathlib; from controller.store.database import Store;"
        "store = Store(pathlib.Path()); store.load(); store.open_for_writing()"
    )
    # Root obeys file modes once it has given its privileges up.
    plain = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] if os.geteuid() == 0 else []
    command = [*plain, sys.executable, "-c", script]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    tmp_path.chmod(0o700)
    (tmp_path / FILE_NAME).chmod(0o600)
    assert done.stderr.rstrip().endswith(f"Error: {message}")
    assert files(tmp_path)[FILE_NAME] == before


def test_a_restart_rewrites_nothing_and_an_empty_folder_clears_the_lsps(serve, tmp_path):
    service = serve()
    service.add("a", "s1", "s3")
    before, sent = service.snapshot(), len(service.net.changes)
    service.stop()
    service.start()
    assert (service.snapshot(), len(service.net.changes)) == (before, sent)
    service.stop()
    service.state = tmp_path
    service.start()
    walks = service.do(service.net.walks, "s1", "s3")
    assert {walk.outcome for walk in walks} == {"delivered"}
    assert not any(hop.labels for walk in walks for hop in walk.hops)


def test_a_file_is_no_state_folder(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="it is not a folder"):
        Store(tmp_path / "file")
