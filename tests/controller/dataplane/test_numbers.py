from controller.dataplane.numbers import Numbers


def test_a_number_that_a_switch_no_longer_has_is_dropped_from_the_store():
    stored = {"a": [["meter", 1, "", 40_000]]}
    numbers = Numbers(lambda *_: False, stored.__setitem__)
    numbers.recall("a", stored["a"])
    assert numbers.get("a", ("meter", 1, ""), pool=range(0)) is None
    numbers.save()
    assert stored == {"a": None}
