"""Take the fastest path, but count a link as slower the fuller it gets.

mplste simulate nsfnet --policy cspf,examples/low_delay.py:queue_ms=5
"""


def cost(view, queue_ms=1.0):
    utilization = view.load / view.capacity
    return view.delay * 1000 + queue_ms / (1.01 - utilization)
