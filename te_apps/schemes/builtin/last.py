"""The LP on the last matrix: expect the traffic to stay as it is."""

from te_apps import SchemeView


def split(view: SchemeView) -> object:
    return view.minimize_peak(view.history[-1])
