import pytest

from controller.dataplane.numbers import Exhausted, Numbers


def test_a_number_that_a_switch_no_longer_has_is_dropped_from_the_store():
    slot = ("meter", 1, "")
    stored = {"a": {slot: 40_000}}
    numbers = Numbers({"a": {slot: 40_000}}, lambda *_: False, stored.__setitem__)
    with pytest.raises(Exhausted):
        numbers.get("a", slot, pool=range(0))
    numbers.save()
    assert stored == {"a": {}}
