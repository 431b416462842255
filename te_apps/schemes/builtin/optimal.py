"""The best that any routing could do. It alone sees the coming matrix, so it cannot run live."""

from te_apps import SchemeView
from te_apps.routing.graph import Floats


def split(view: SchemeView, coming: Floats) -> object:
    return view.optimum(coming)
