"""Bypasses and disjoint pairs."""
