"""Apps, which turn a snapshot of the network into a plan, and what runs them."""
