"""Who is at the edge: one neighbor table, for ordinary hosts and for the sites of VPNs."""
