"""What a network is: the model, its file formats, built-in networks and emulation."""
