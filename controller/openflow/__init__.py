"""The Ryu-style app: the only place that imports os_ken or ryu."""
