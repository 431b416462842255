"""The service and the app that the architecture page shows work as it says."""

import importlib
import re
from pathlib import Path

import pytest

from controller.core import core
from te_apps.request import Refused
from tests.controller.rig import Rig

PAGE = Path(__file__).parents[3] / "docs" / "architecture.md"


@pytest.fixture
def example(tmp_path, monkeypatch):
    for name, code in re.findall(r"```python\n# \S+/(\w+\.py)\n(.*?)```", PAGE.read_text(), re.S):
        (tmp_path / name).write_text(code)
    monkeypatch.syspath_prepend(tmp_path)
    return importlib.import_module


def test_the_service(example):
    rig = Rig("ring:4")
    rig.core.add(example("stubs").Stubs(rig.core.topology, rig.core.log))
    rig.cut("s1", "s2")
    assert rig.events("switch.stub") == ["s1 has one cable left", "s2 has one cable left"]


def test_the_app(example, monkeypatch):
    monkeypatch.setattr(core, "APPS", [*core.APPS, example("halves").Halves()])
    rig = Rig("ring:4")
    plan = rig.answer(rig.start_app("halves", apply=True, link=rig.link("s1", "s2")["id"]))
    rig.restart()
    assert rig.ways("s1", "s2") == {"s1 s2": 0.5, "s1 s4 s3 s2": 0.5}
    with pytest.raises(Refused, match="belongs to the halves optimizer"):
        rig.change(plan["added"][0], bandwidth="1M")
    with pytest.raises(Refused, match="has no bypass"):
        rig.start_app("halves", link=99)
    assert rig.do("apps.clear", "hybrid") == {"deleted": []} and rig.verify()["ok"]
