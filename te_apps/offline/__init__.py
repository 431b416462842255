"""Offline optimization models."""
