"""Expressions: their operators, intervals, signs, polynomials and printed forms."""
