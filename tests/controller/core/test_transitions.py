"""What other Ryu apps are told of an LSP's life."""

from controller.core.report.feed import Feed
from controller.core.report.transitions import Transitions
from tests.controller.rig import Rig


def test_an_lsp_is_announced_once_for_each_confirmed_change():
    rig, transitions = Rig("ring:4"), Transitions()
    feed = Feed(rig.core.views, rig.core.lsp_views, rig.core.commands, rig.core.log)

    def news():
        portion = feed.take()
        return [
            (kind, "".join(lsp["path"]), before and "".join(before["path"]))
            for kind, lsp, before in transitions.among(portion.lsps if portion else {})
        ]

    rig.add("a", "s1", "s2")
    assert news() == [("up", "s1s2", None)]
    rig.cut("s3", "s4")
    rig.restore("s3", "s4")
    assert news() == []
    rig.cut("s1", "s2")
    assert news() == [("moved", "s1s4s3s2", "s1s2")]
    rig.cut("s1", "s4")
    assert news() == [("down", "", "s1s4s3s2")]
    rig.restore("s1", "s2")
    assert news() == [("up", "s1s2", "")]
    rig.delete("a")
    assert news() == [("deleted", "s1s2", "s1s2")]
