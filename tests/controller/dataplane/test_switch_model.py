import random

import pytest

from controller.dataplane.messages import Change
from controller.dataplane.pipeline import swap
from controller.dataplane.rules import ETH_IP, Action, Bucket, Flow, Group, Meter, match
from controller.dataplane.switch_model import SwitchModel

OUT = (Action("output", 1),)
METER = Meter(1, 10, 10)
GROUP = Group(1, "indirect", (Bucket(OUT),))
CHAIN = Group(2, "select", (Bucket((Action("group", 1),), 1),))
FLOW = Flow(0, 1, match(), (Action("group", 2),), meter=1)


@pytest.mark.parametrize(
    ("operation", "rule", "why"),
    [
        ("add", GROUP, "group 1 exists"),
        ("add", METER, "meter 1 exists"),
        ("modify", Meter(2, 1, 1), "meter 2 does not exist"),
        ("delete", GROUP, "group 2 chains to group 1"),
        ("add", Flow(0, 1, match(), meter=9), "meter 9 does not exist"),
        ("add", Flow(0, 1, match(), (Action("group", 9),)), "group 9 does not exist"),
        ("add", Flow(3, 1, match(), goto=3), "cannot go to table 3"),
        ("add", Flow(0, 1, match(mpls_label=16)), "needs eth_type=0x8847"),
        ("add", Flow(0, 1, match(eth_type=ETH_IP, ip_proto=6, udp_dst=53)), "needs ip_proto"),
        ("add", Flow(0, 1, match(eth_type=ETH_IP), swap(16)), "does not suit"),
        ("add", Flow(0, 1, match(), (Action("dec_nw_ttl"),)), "does not suit"),
        ("add", Group(3, "indirect", ()), "one bucket"),
        ("add", Group(3, "all", (Bucket(OUT, 5),)), "have weights"),
        ("add", Group(3, "failover", (Bucket(OUT),)), "watches a port"),
    ],
)
def test_a_rejected_change_says_why_and_changes_nothing(operation, rule, why):
    switch = SwitchModel([FLOW, CHAIN, GROUP, METER])
    before = dict(switch.rules)
    assert why in switch.apply(Change(operation, rule))
    assert switch.rules == before


@pytest.mark.parametrize("named", [METER, CHAIN])
def test_a_flow_goes_with_the_group_or_meter_that_it_names(named):
    switch = SwitchModel([FLOW, CHAIN, GROUP, METER])
    assert switch.apply(Change("delete", named)) is None
    assert set(switch.rules.values()) == {CHAIN, GROUP, METER} - {named}
    assert switch.lookup(0, {}) is None


def test_a_replaced_flow_no_longer_depends_on_its_group():
    switch, plain = SwitchModel([FLOW, CHAIN, GROUP, METER]), Flow(0, 1, match(), OUT)
    for change in (Change("add", plain), *(Change("delete", g) for g in (CHAIN, GROUP, GROUP))):
        assert switch.apply(change) is None
    assert switch.lookup(0, {}) == plain


def test_a_lookup_agrees_with_a_search_of_every_flow():
    rng, switch, flows = random.Random(1), SwitchModel(), {}

    def matches(flow, fields):
        masked = ((name, v if isinstance(v, tuple) else (v, -1)) for name, v in flow.match)
        return all(name in fields and fields[name] & mask == bits for name, (bits, mask) in masked)

    for _ in range(1500):
        arriving = match(
            in_port=rng.choice((None, 1, 2)),
            metadata=(rng.randrange(4), rng.randrange(4)),
            eth_dst=rng.choice((None, 5)),
        )
        flow = Flow(rng.randrange(2), rng.randrange(4), arriving)
        if rng.random() < 0.2:
            assert switch.apply(Change("add", flows.setdefault(flow.key, flow))) is None
        else:
            assert switch.apply(Change("delete", flows.pop(flow.key, flow))) is None
        fields = {"in_port": rng.randint(1, 3), "metadata": rng.randrange(8)}
        fields.update(rng.choice(({}, {"eth_dst": 5})))
        fitting = [f for f in flows.values() if f.table == 0 and matches(f, fields)]
        best = [f for f in fitting if f.priority == max(other.priority for other in fitting)]
        assert switch.lookup(0, fields) in (best or [None])
    assert switch.rules == flows
