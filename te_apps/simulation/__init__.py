"""Request traces, experiments and plots."""
