"""Runs: their options, their preparation, their threads and their faults."""
