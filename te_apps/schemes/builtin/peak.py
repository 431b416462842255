"""The LP on each pair's peak in the last `window` matrices, which hedges against bursts."""

from te_apps import SchemeView


def split(view: SchemeView, window: int = 12) -> object:
    if window < 1:
        raise ValueError(f"window must be 1 or more, not {window}")
    return view.minimize_peak(view.history[-window:].max(axis=0))
