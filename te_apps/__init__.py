"""Traffic engineering as pure computation."""
