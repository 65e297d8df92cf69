"""Each assertion passes on a sound run, and names the fault of an unsound one."""

import pytest

import nsfd
from nsfd.testing import assert_conserved, assert_consistent, assert_nonnegative, assert_order

DECAY = nsfd.Model("k = 1; a(0) = 1; a -> b : k*a")


def test_nonnegative():
    options = {"h": 1.5, "params": {"k": [0.1, 2]}}
    assert_nonnegative(nsfd.solve(DECAY, (0, 6), **options))
    euler = nsfd.solve(DECAY, (0, 6), scheme="euler", **options)
    with pytest.raises(
        AssertionError, match=r"a is -2 at t = 1.5 in member 1 .*k = 2.* -8 at t = 4.5"
    ):
        assert_nonnegative(euler)
    assert_nonnegative(euler, "a", atol=8)


def test_conserved():
    assert_conserved(nsfd.solve(DECAY, (0, 6), h=1))
    jacobi = nsfd.solve(DECAY, (0, 1), h=1, scheme="jacobi")
    for totals in (None, "a + b"):
        with pytest.raises(AssertionError, match=r"a \+ b .* from 1 by 0.5 at t = 1"):
            assert_conserved(jacobi, totals)


def test_the_default_totals_allow_for_pulses_and_swept_weights():
    assert_conserved(nsfd.solve(nsfd.Model("a(0) = 1; a -> b : a; at 1: a -> c : a/2"), (0, 2)))
    model = nsfd.Model("y = 2; a(0) = 1; a -> b : a; -> c : y*a")
    assert_conserved(nsfd.solve(model, (0, 2), params={"y": [2, 3]}))


def test_a_failed_member_fails_and_an_empty_check_is_refused():
    masked = nsfd.solve(DECAY, (0, 1), params={"k": [1, -1]}, on_error="mask")
    for check in (assert_nonnegative, assert_conserved):
        with pytest.raises(AssertionError, match="member 1.*negative rate"):
            check(masked)
        with pytest.raises(ValueError, match="nothing to check"):
            check(nsfd.solve(DECAY, (0, 1), t_eval=[]))
    with pytest.raises(ValueError, match="conserve no total"):
        assert_conserved(nsfd.solve(nsfd.models.sir(), (0, 1)))


def test_order():
    assert_order(DECAY, (0, 3), "mprk22", h=[0.02, 0.01])
    with pytest.raises(AssertionError, match=r"order 0.99., not 2 .* in [ab] at t = 1\b"):
        assert_order(DECAY, (0, 3), h=[0.02, 0.01], order=2)


def test_consistent():
    assert_consistent(DECAY, h=50)
    with pytest.raises(AssertionError, match=r"(?s)sign \[fails\].*a = -") as caught:
        assert_consistent(DECAY, "euler", h=3)
    assert "reversibility" not in str(caught.value)
