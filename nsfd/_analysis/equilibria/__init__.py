"""Equilibria, and their branches in a parameter."""
