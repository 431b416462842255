"""Online routing policies, one to a file."""
