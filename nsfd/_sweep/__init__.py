"""Parameter sweeps: summaries of many runs, chunk by chunk."""
