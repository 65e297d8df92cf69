"""Proofs of global stability."""
