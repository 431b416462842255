"""The least mean queueing delay."""

from te_apps.online.balance import IncrementalPolicy
from te_apps.routing.bellman_kalaba import IncrementalScore
from te_apps.view import View

# A full link has an infinite delay. This much extra room makes it a last resort instead.
_MARGIN = 1e-9


class Delay(IncrementalPolicy):
    """Minimize Σ 1 / (capacity - load). Each link's change stands alone, so the search is exact.

    Blanchy, Mélon and Leduc, "An efficient decentralized on-line traffic engineering algorithm for
    MPLS networks", section 3.1.3. The search costs O(nodes x links).
    """

    name = "delay"

    def change(self, view: View) -> IncrementalScore:
        margin = _MARGIN * (view.capacity + 1)
        before = abs(view.capacity - view.reserved) + margin
        after = abs(view.capacity - view.load) + margin
        added = view.load - view.reserved
        return IncrementalScore(added / (before * after), added)
