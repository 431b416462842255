"""The I/O around the core: its loop, and the worker processes."""
