"""Built-in networks and generators."""
