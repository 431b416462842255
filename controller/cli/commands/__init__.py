"""One module per command. Each imports heavy libraries inside its functions."""
