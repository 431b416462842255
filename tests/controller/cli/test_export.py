"""`export` and `import` on SQLite, and the options for etcd."""

import json

import pytest

from controller.store.database import read_state


@pytest.fixture
def exported(serve, mplste, tmp_path):
    """The controller that it came from is still running."""
    service, file = serve(), tmp_path / "state.json"
    service.add("red", "s1", "s3")
    assert mplste("export", file, "--state", service.state, "--json").json["lsps"] == 1
    return service, file


def test_a_backup_of_a_running_controller_comes_back(exported, mplste):
    service, file = exported
    before = service.get("/v1/lsps/red")
    service.http.delete("/v1/lsps/red"), service.add("blue", "s2", "s4")
    assert "another controller" in mplste("import", file, "--state", service.state).err
    service.stop()
    assert mplste("import", file, "--state", service.state).status == 1
    assert list(read_state(service.state)["lsp"]) == ["blue"]
    assert mplste("import", file, "--state", service.state, "--replace").status == 0
    service.start()
    assert [lsp["name"] for lsp in service.get("/v1/lsps")] == ["red"]
    assert service.get("/v1/lsps/red")["hops"] == before["hops"]
    assert service.get("/v1/verify")["ok"]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda text: text[:-20], "not a whole export"),
        (lambda text: "[]", "was not written by"),
        (lambda text: text.replace('"schema": 1', '"schema": 2'), "from a newer mplste"),
        (lambda text: text.replace('"records"', '"rows"'), "lacks its schema or its records"),
        (lambda text: text.replace('"number"', '"numero"'), "is damaged: switch"),
    ],
)
def test_a_bad_file_is_refused_and_leaves_nothing(exported, mplste, tmp_path, spoil, cause):
    _, file = exported
    file.write_text(spoil(file.read_text()))
    outcome = mplste("import", file, "--state", tmp_path / "new")
    assert outcome.status == 2 and cause in outcome.err and not (tmp_path / "new").exists()


def test_a_byte_order_mark_does_no_harm(exported, mplste, tmp_path):
    _, file = exported
    file.write_text(json.dumps(json.loads(file.read_text()), indent=1), "utf-8-sig")
    assert mplste("import", file, "--state", tmp_path / "new", "--json").json["lsps"] == 1


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("export out.json --state nowhere", "nowhere holds no state"),
        ("export out.json --state a --etcd 127.0.0.1:1", "not both"),
        ("export out.json --cluster a", "--cluster needs --etcd"),
        ("run --lease 5", "--lease needs --etcd"),
        ("export out.json --etcd 127.0.0.1:1 --cluster a/b", "only letters"),
        ("export out.json --etcd ftp://127.0.0.1", "http or https URL"),
        ("export out.json --etcd http://me:pw@127.0.0.1/v3", "--etcd-user"),
        ("export out.json --etcd 127.0.0.1:1 --etcd-user me", "MPLSTE_ETCD_PASSWORD"),
        ("export out.json --etcd 127.0.0.1:1 --etcd-key a.key", "go together"),
        ("export out.json --etcd 127.0.0.1:1 --etcd-ca ca.pem", "ca.pem: cannot use this"),
        ("export out.json --etcd http://127.0.0.1:1 --etcd-ca ca.pem", "write https://"),
    ],
)
def test_bad_options_are_named(mplste, tmp_path, monkeypatch, words, cause):
    monkeypatch.chdir(tmp_path)
    outcome = mplste(*words.split())
    assert outcome.status == 2 and cause in outcome.err and list(tmp_path.iterdir()) == []
