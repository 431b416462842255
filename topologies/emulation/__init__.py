"""A private Open vSwitch and the Mininet network on it."""
