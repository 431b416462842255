"""Rules as plain values: compile, diff, order, trace."""
