"""The running system."""

from mplste.clashes import require_ours

require_ours("te_apps", "topologies")
