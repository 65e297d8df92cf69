"""Expressions, and the algebra that turns rates and equations into flows."""
