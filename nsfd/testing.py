"""Assertions for your own tests. A failure gives the compartment, the time and the size."""

from nsfd._api.assertions import (
    assert_conserved,
    assert_consistent,
    assert_nonnegative,
    assert_order,
)

__all__ = ["assert_conserved", "assert_consistent", "assert_nonnegative", "assert_order"]
