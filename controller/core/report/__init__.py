"""Views of the whole network, and checks of it. Nothing here changes anything."""
