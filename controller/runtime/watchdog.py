"""Stops a policy that does not return, which would otherwise hang the loop."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

from te_apps.online.policy import Policy

LIMIT_S = 10.0
_LOOKS = 10


@contextmanager
def watching(retire: Callable[[Policy, str], None], limit_s: float = LIMIT_S) -> Iterator[None]:
    """Raise `TimeoutError` in a policy's call that overruns. For the main thread.

    It looks at the stack now and then, so admission pays nothing. It counts looks and not time, so
    a process that was paused blames no policy.
    """
    watched: FrameType | None = None
    looks = 0

    def look(_: int, frame: FrameType | None) -> None:
        nonlocal watched, looks
        call = _outermost_policy_call(frame)
        watched, looks = call, looks + 1 if call is watched else 0
        if call is not None and looks >= _LOOKS:
            why = f"{call.f_code.co_name}() did not return within {limit_s:g} s"
            retire(call.f_locals["self"], why)
            raise TimeoutError(why)

    before = signal.signal(signal.SIGALRM, look)
    signal.setitimer(signal.ITIMER_REAL, limit_s / _LOOKS, limit_s / _LOOKS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)


def _outermost_policy_call(frame: FrameType | None) -> FrameType | None:
    found = None
    while frame is not None:
        is_method = frame.f_code.co_varnames[:1] == ("self",)
        if is_method and isinstance(frame.f_locals.get("self"), Policy):
            found = frame
        frame = frame.f_back
    return found
