"""Speed and memory figures, each beside a baseline from the same run."""
