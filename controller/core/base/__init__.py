"""What every service may use: commands and undo, the journal, events, the clock and jobs."""
