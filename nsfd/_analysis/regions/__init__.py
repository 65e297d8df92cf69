"""Conserved totals, invariant regions, and proved bounds on them."""
