"""Events in, state and wanted rules out. No I/O."""
