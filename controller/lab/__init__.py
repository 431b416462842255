"""The controller on an emulated network: the lab, and the demo that runs in it."""
