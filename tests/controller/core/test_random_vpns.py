"""Random VPN requests, failures and restarts on random networks, checked through the tracer."""

import random
from collections import Counter
from contextlib import suppress
from ipaddress import IPv4Network

import pytest

from controller.core.base.spec import checked
from controller.core.vpn.spec import VpnSpec
from tests.controller.core.test_random_operations import LONGEST_ANSWER_S, random_network
from tests.controller.rig import spec
from tests.controller.switches import SICKNESSES
from tests.controller.vpn_rig import SITE_PORTS, VpnRig, demand, site
from topologies.errors import MplsteError

# Every VPN draws on the same few, one of which holds the ordinary hosts' addresses.
PREFIXES = ["10.0.0.0/24", "10.1.0.0/24", "10.2.0.0/24", "10.0.0.0/8"]
CLASSES = [
    {"name": "voice", "dscp": 46, "max_hops": 3, "protection": "node"},
    {"name": "video", "dscp": 34, "max_share": 0.5},
]
DSCP = {"voice": 46, "video": 34, "default": 0}


def place_of(each):
    return (each["switch"], each["port"], *filter(None, [each["vlan"]]))


def host_of(each):
    network = IPv4Network(each["prefixes"][0])
    return str(network[1] if network.prefixlen == 24 else network[-2])


class Run:
    def __init__(self, seed):
        self.rng = random.Random(seed)
        self.rig = VpnRig(
            random_network(self.rng), audit_interval_s=1, slices=[None, 1, 3][seed % 3]
        )
        self.net, self.seen = self.rig.net, Counter()

    def new_vpn(self):
        rng = self.rng
        places = [(switch, port) for switch in sorted(self.net.dpids) for port in SITE_PORTS]
        count = rng.randint(1, 4)
        sites = [
            site(switch, port, prefix, vlan=rng.randint(1, 9) if port > 11 else None)
            for (switch, port), prefix in zip(
                rng.sample(places, count), rng.sample(PREFIXES, count), strict=True
            )
        ]
        switches = [each["switch"] for each in sites]
        demands = [
            demand(*rng.choices(switches, k=2), f"{rng.randint(0, 30)}M", rng.choice([*DSCP]))
            for _ in range(rng.randint(0, 5))
        ]
        fields = {"sites": sites, "classes": CLASSES, "demands": demands}
        return checked(VpnSpec, {"name": self.name(), "bandwidth": rng.choice([0, 8])} | fields)

    def name(self):
        return f"v{self.rng.randint(1, 8)}"

    def submit(self):
        rng, rig = self.rng, self.rig
        ends = rng.sample(sorted(self.net.dpids), 2)
        lsp = spec(f"l{rng.randint(1, 3)}", *ends, "35M", setup_priority=rng.choice([7, 3]))
        requests = {
            ("vpn_operations.apply", (self.new_vpn(),)): 8,
            ("vpn_operations.apply", (self.new_vpn(), self.new_vpn()), (self.name(),)): 2,
            ("vpn_operations.delete", self.name()): 1,
            ("operations.apply", (lsp,)): 2,
            ("maintenance.drain", ends[0], None, rng.random() < 0.3): 1,
        }
        (request,) = rng.choices([*requests], [*requests.values()])
        return rig.submit(*request, dry_run=rng.random() < 0.1)

    def request_alone(self):
        before = self.rig.snapshot()
        outcome = self.submit()
        self.rig.settle()
        if outcome.error:
            assert isinstance(outcome.error, MplsteError)
            # A request of several slices may have had a bypass sent ahead, and taken back.
            kept = slice(-1 if self.rig.slices else None)
            assert self.rig.snapshot()[kept] == before[kept]
            self.seen["refused"] += 1

    def requests_amid_faults(self):
        rng, rig, net, outcomes = self.rng, self.rig, self.net, []
        for _ in range(rng.randint(1, 4)):
            match rng.choice(
                [
                    "request",
                    "request",
                    "cut",
                    "restore",
                    "restart",
                    "reject",
                    "sicken",
                    "regroup",
                    "replace",
                ]
            ):
                case "request":
                    outcomes.append(self.submit())
                case "cut":
                    net.set_cable(rng.choice(sorted(net.cables)), False)
                case "restore":
                    net.set_cable(rng.choice(sorted(net.down or net.cables)), True)
                case "restart":
                    outcomes.clear()
                    rig.restart(settle=False)
                case "reject":
                    net.reject = self.reject_once
                case "sicken":
                    net.sick = {rng.choice(sorted(net.models)): rng.choice(SICKNESSES)}
                case "regroup":
                    with suppress(MplsteError):
                        outcomes.append(rig.start_app("vpn", apply=True))
                case "replace":
                    outcomes.clear()
                    rig.replace_switch(
                        rng.choice(sorted(net.dpids)), max(net.models) + 1, settle=False
                    )
            for _ in range(rng.randint(0, 4)):
                rig.step()
        rig.settle(lambda: all(outcome.done for outcome in outcomes))
        net.sick = {}
        rig.wait(2), rig.settle()
        net.reject = lambda *_: None
        for outcome in outcomes:
            assert outcome.took_s < LONGEST_ANSWER_S
            assert isinstance(outcome.error, MplsteError | None)

    def reject_once(self, _, change):
        if change.operation == "add" and change.rule.key[:2] in (("flow", 2), ("flow", 4)):
            self.net.reject = lambda *_: None
            return "table full"
        return None

    def regroup(self):
        """What got through before does so between any two barriers."""
        rig, gamma = self.rig, self.rng.choice([1, 3])
        flowing = [each for each in self.demands() if each[0]["state"] == "up"]

        def check():
            for each, src, dst in flowing:
                assert self.send(each, src, dst).end[0] == self.net.dpids[dst["switch"]]
                self.seen["moving"] += 1

        if not any(each["bandwidth_bps"] for each, _, _ in self.demands()):
            return
        self.net.after_barrier = check
        plan = rig.answer(rig.start_app("vpn", apply=True, gamma=gamma))
        rig.settle()
        self.net.after_barrier = lambda: None
        if not plan["restored"]:
            assert max(link["utilization"] for link in rig.core.views.links()) == pytest.approx(
                plan["max_utilization"]
            )

    def demands(self):
        for vpn in self.rig.vpns():
            at = {each["switch"]: each for each in vpn["sites"]}
            yield from ((each, at[each["from"]], at[each["to"]]) for each in vpn["demands"])

    def send(self, each, src, dst, **more):
        return self.rig.walk(place_of(src), host_of(dst), dscp=DSCP[each["class"]], **more)

    def check(self):
        rig = self.rig
        if any(vpn["state"] == "down" for vpn in rig.vpns()):
            rig.wait(6), rig.settle()
        for vpn in rig.vpns():
            # Another VPN was quicker to take its port on a new switch.
            if "apply the VPN again" in (vpn["reason"] or ""):
                assert any("to the new" in event for event in rig.events("request.refused"))
                rig.do("vpn_operations.delete", vpn["name"]), rig.settle()
        for each in (each for vpn in rig.vpns() for each in vpn["sites"]):
            if host_of(each) not in [host["ip"] for host in each["hosts"]]:
                rig.announce(place_of(each), host_of(each))
        assert rig.verify()["faults"] == []
        self.check_isolation()
        self.check_demands()

    def check_isolation(self):
        rig, addresses = (
            self.rig,
            ["10.0.0.1", "10.0.0.2", "10.1.0.1", "10.2.0.1", "10.255.255.254"],
        )
        for vpn in rig.vpns():
            own = {place_of(each) for each in vpn["sites"]}
            for place in own:
                assert {rig.reaches(place, address) for address in addresses} <= {None, *own}
        for node in self.net.dpids:
            for address in addresses[2:]:
                assert rig.reaches((node, 1), address) is None

    def check_demands(self):
        rig, asked = self.rig, Counter()
        for each, src, dst in self.demands():
            asked[each["lsp"]] += each["bandwidth_bps"]
            walk = self.send(each, src, dst)
            if each["state"] == "down":
                assert walk.outcome == "dropped"
                continue
            assert each["state"] == "up"
            assert rig.place(*walk.end, walk.packet.vlan) == place_of(dst)
            assert [rig.core.switches[hop.dpid].name for hop in walk.hops] == each["path"]
            assert each["class"] != "voice" or len(each["path"]) <= 4
            self.seen["delivered"] += 1
        lsps = rig.lsps()
        assert {x["name"]: x["bandwidth_bps"] for x in lsps if x["owner"] == "vpn"} == dict(asked)
        for link in rig.core.views.links():
            booked = sum(lsp["bandwidth_bps"] for lsp in lsps if link["id"] in lsp["links"])
            assert booked == link["reserved_bps"] <= link["capacity_bps"]

    def check_nothing_is_left(self):
        rig = self.rig
        rig.apply_vpns(prune=True)
        rig.clear_and_mend()
        assert rig.table_sizes() == VpnRig(rig.settings.network).table_sizes()
        assert not any(rig.stored[kind] for kind in ("vpn", "vpn-host", "lsp"))
        assert not [owner for owner in rig.stored["numbers"] if owner.startswith(("vpn", "lsp"))]


@pytest.mark.parametrize("seed", range(6))
def test_vpns_stay_apart_and_nothing_leaks(seed):
    run = Run(seed)
    for _ in range(4):
        for step in (*[run.request_alone] * 3, run.regroup, run.requests_amid_faults):
            step()
            run.check()
    assert run.seen["delivered"]
    assert run.seen["refused"]
    run.rig.wait(6)  # An LSP whose rule was rejected waits this long, but not over a restart.
    before = run.rig.snapshot()
    run.rig.restart()
    assert run.rig.snapshot() == before
    run.check_nothing_is_left()
