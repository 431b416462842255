"""Keep the fullest link of the path as empty as can be, at a small price per hop.

mplste simulate nsfnet --policy cspf,examples/coolest_path.py:per_hop=0.1
"""


def score(view, path, per_hop=0.05):
    utilization = view.load[path] / view.capacity[path].clip(min=1)
    return utilization.max() + per_hop * len(path)
