"""A real network from the Topology Zoo, at its own size and speeds."""

from mininet_tests.helpers import CHECKOUT, paused
from topologies import load_network
from topologies.emulation.traffic import Stream, follow, transfer

# The Zoo's own file has three more nodes than TopoHub's copy.
ZOO_FILE = CHECKOUT.parent / "shared/data/zoo/Geant2012.gml"


def test_a_protected_lsp_crosses_geant(start_lab):
    source = ZOO_FILE if ZOO_FILE.exists() else "topohub:topozoo/Geant2012"
    lab = start_lab(load_network(source, capacity="10G"))
    assert lab.api.call("GET", "/v1/status")["switches"] == (40 if ZOO_FILE.exists() else 37)
    assert "links and meters run at" in lab.net.notes[0]

    lsp = lab.add_lsp("west-east", "PT", "EE", "1G")
    assert lsp["protected"]
    ends = lab.net.wiring.host_at("PT").name, lab.net.wiring.host_at("EE").name
    hops = follow(lab.net, *ends)
    assert [hop.receiver for hop in hops if hop.labels] == lsp["path"][1:]
    assert transfer(lab.net, *ends, 200_000) > 0
    with paused(lab), Stream(lab.net, *ends) as stream:
        lab.net.cut(*lsp["path"][1:3])
        stream.wait_flowing()
        assert any(len(hop.labels) == 2 for hop in follow(lab.net, *ends))
