"""Schemes split the traffic of each pair over paths, knowing only past matrices."""
