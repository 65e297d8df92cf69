"""The model in exact arithmetic: its signs, its limit system and its enclosed equilibrium."""
