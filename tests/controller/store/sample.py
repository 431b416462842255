"""Writes the sample of a new schema version: `python -m tests.controller.store.sample`.

A released version's sample is never written again. It stands for the state that users have.
"""

import json
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from controller.dataplane import messages as wire
from controller.store.database import APPLICATION_ID, FILE_NAME, SCHEMA_VERSION
from tests.controller.service import Service
from tests.controller.vpn_rig import add_site_ports, demand, ip, site

SAMPLES = Path(__file__).parent / "samples"
NETWORK = str(SAMPLES / "network.yaml")
_MATCH = {"src": "10.0.0.0/24", "dst": "10.9.0.0/16", "protocol": 17, "dscp": 46}
_KEPT = {
    "lsps": "name from to state path bandwidth_bps protected owner share hops backup request",
    "vpns": "name state sites classes demands request",
    "links": "from to up reserved_bps backup_bps drained from_port to_port",
    "switches": "name dpid drained",
    "hosts": "ip mac node port",
}


def service_on(state):
    """Not yet started. The cable to s5 is cut, if there is a state already."""
    service = Service(NETWORK, state)
    add_site_ports(service.net)
    if (state / FILE_NAME).exists():
        service.net.set_cable(*service.net.between("s4", "s5"), False)
    return service


def restore(version, folder):
    with closing(sqlite3.connect(folder / FILE_NAME)) as db:
        db.executescript((SAMPLES / f"version-{version}.sql").read_text("utf-8"))


def shown(service):
    """What the API says of everything that is stored."""
    found = [["triggers", service.get("/v1/optimize/triggers")["hybrid"]]]
    found.append(["profile", service.get("/v1/profile")])
    for kind, keys in _KEPT.items():
        items = service.get(f"/v1/{kind}")
        if kind in ("lsps", "vpns"):
            items = [service.get(f"/v1/{kind}/{item['name']}") for item in items]
        found += [[kind, {key: item[key] for key in keys.split()}] for item in items]
    return found


def _fill(service):
    def post(path, body, method="POST"):
        response = service.http.request(method, path, json=body)
        assert response.is_success, response.text

    add = service.add
    add("plain", "s1", "s3")
    add("Zürich → Genève", "s3", "s1", "1.5M", protection="none", police=False, policy="wsp")
    add("node", "s1", "s3", protection="node", reserve_backup=True, match=_MATCH | {"dst_port": 53})
    add("pair", "s3", "s2", protection="path", setup_priority=3, hold_priority=1)
    add("fixed", "s2", "s1", path=["s2", "s3", "s1"], ports=[3, 4])
    add("day", "s4", "s1", None, profile="10M 08:00-18:00, 1M otherwise")
    add("auto", "s3", "s4", auto_bandwidth={"min": "2M", "max": "20M", "interval": 86400})
    add("gold", "s1", "s2", include_colors=["gold"], exclude_colors=["tin"], max_delay="5ms")
    add("loose", "s4", "s2", via=["s3"], exclude_nodes=["s1"], exclude_links=[["s4", "s2"]])
    add("any", "s2", "s5", egresses=["s3"], max_hops=2, match={"protocol": 6, "src_port": 80})
    add("stranded", "s1", "s5", **{"class": "bulk"})
    red = {
        "name": "red",
        "sites": [
            site("s1", 11, "192.168.1.0/24", gateway="192.168.1.254"),
            site("s3", 11, "192.168.2.0/24", vlan=20),
        ],
        "bandwidth": "2M",
        "classes": [{"name": "voice", "dscp": "ef", "max_hops": 2}],
        "demands": [demand("s1", "s3", "1M", "voice")],
    }
    post("/v1/vpns", red)
    asking = wire.Arp(False, 0x02AA00000001, ip("192.168.1.7"), 0, ip("192.168.1.254"))
    service.loop.deliver(wire.ArpSeen(1, 11, asking))
    post("/v1/drain", {"link": ["s2", "s4"]})
    post("/v1/drain", {"node": "s6"})
    service.cut("s4", "s5")
    heavy = [{"from": "s1", "to": "s4", "bandwidth": "120M"}]
    post("/v1/optimize/hybrid", {"demands": heavy, "apply": True})
    post("/v1/profile", {"demands": [demand("s1", "s3", "5M", "bulk")]}, "PUT")
    post("/v1/optimize/hybrid/triggers", {"every": 86400}, "PUT")
    service.settle()


def main():
    with tempfile.TemporaryDirectory() as folder:
        service = service_on(Path(folder))
        service.start()
        _fill(service)
        expected = shown(service)
        service.stop()
        with closing(sqlite3.connect(Path(folder, FILE_NAME))) as db:
            dump = list(db.iterdump())
    head = [
        f"PRAGMA application_id = {APPLICATION_ID};",
        f"PRAGMA user_version = {SCHEMA_VERSION};",
    ]
    stem = SAMPLES / f"version-{SCHEMA_VERSION}"
    stem.with_suffix(".sql").write_text("\n".join(head + dump) + "\n", "utf-8")
    stem.with_suffix(".jsonl").write_text("".join(f"{json.dumps(line)}\n" for line in expected))


if __name__ == "__main__":
    main()
