"""Dates are not taken for arithmetic, and the habits of other languages get advice that fits."""

import pickle
import re

import pytest

import nsfd
from nsfd._api.model import model_of
from nsfd._compile.bound import BoundModel

SIR = "b = 0.3; S(0) = 0.999; I(0) = 0.001; S -> I : b*S*I; I -> R : 0.1*I\n"
DATES = [
    *["2020-03-23", "2020-3-23", "2020-11-23", "2020 - 03 - 23", "2020–11–23", "23-11-2020"],
    *["23/3/2020", "3/23/2020", "1/12/2000", "2020/3/23", "23/03/20", "3/23/20", "2020-03"],
    *["23.3.2020", "2020.03.23", "23 March 2020", "Mar 23", "23-Mar-2020"],
]
TIMES = [
    "at {}: b = 0.08",
    "after {} + 14: S -> R : S/2",
    "k = 1 if t > {} else 2",
    "k = 5 < t <= {}",
    "k = floor(t) == {}",
    "k = exp(-(t - {}))",
    "k = steps(t, [{}, 0], [1, 2])",
    "k = interp(t, [-1, {}], [1, 2])",
    "day = {}; at day: b = 0",
    "day = {}; end = day + 30; clock = t - 1; k = clock < end",
]


@pytest.mark.parametrize("date", DATES)
def test_a_date_as_a_time_is_named(date):
    for line in TIMES:
        with pytest.raises(nsfd.ModelError, match=f"line 2: '{re.escape(date)}' is a date"):
            nsfd.Model(SIR + line.format(date))


def test_a_date_in_an_output_or_with_a_leading_zero_is_named():
    with pytest.raises(nsfd.ModelError, match="'23/3/2020' is a date"):
        nsfd.solve(nsfd.Model(SIR), (0, 1))["t > 23/3/2020"]
    with pytest.raises(nsfd.ModelError, match="'2020-03-23' is a date"):
        nsfd.Model(SIR + "start = 2020-03-23")


@pytest.mark.parametrize(
    "line",
    [
        *["k = 1/70/365", "k = 2020-3", "k = 1000-10-5", "k = 1/12/30", "k = (1)/12/2000"],
        *["at 2020-3: b = 0", "at 1000-10-5: b = 0", "I -> : 1/12/2000*I", "# 2020-03-23"],
        *["I -> : I*1/12/2000*(t > 5)", "k = t > 1/2", "k = 1e-03-1", "k = sin(t) + 1/12/30"],
    ],
)
def test_arithmetic_reads_in_silence(line):
    assert nsfd.Model(SIR + line).compartments == ("S", "I", "R")


def test_what_may_be_either_is_read_with_a_warning():
    with pytest.warns(nsfd.ModelWarning, match="'1/12/2000' .line 2. looks like a date"):
        model = nsfd.Model(SIR + "mu = 1/12/2000; I -> : mu*I*(t > 3)")
    assert model.params["mu"] == 1 / 12 / 2000
    with pytest.warns(nsfd.ModelWarning, match="'20200323' .line 2. looks like a date"):
        nsfd.Model(SIR + "at 20200323: b = 0")


def test_stored_text_with_a_date_still_opens():
    model = model_of(BoundModel.restored(SIR + "at 2020-03-23: b = 0.08"))
    assert pickle.loads(pickle.dumps(model)) == model


ADVICE = {
    "at t = 30: b = 0": "'at 30:",
    "every 7 days: S -> R : S/2": "period is a number",
    "k = t % 1": "mod(a, b)",
    "k = (t%7 < 5)": "mod(a, b)",
    "k = t %% 7": "mod(a, b)",
    "k = t mod 7": "mod(a, b)",
    "k = 2 % per day": "comment starts with '#'",
    "% rates": "comment starts with '#'",
    "x' &= -x": "LaTeX",
    r"\frac{dx}{dt} = -x": "LaTeX",
    r"k = \beta S I": "LaTeX",
    "k = b^{2}": "LaTeX",
    "INIT x = 1": "x(0) =",
    "initial(x) <- 1": "x(0) =",
    "deriv(x) <- -x": "dx/dt =",
    "update(x) <- x/2": "differential equations",
    "k <- 3": "k = ",
    "k := 3": "k = ",
    "dydt(1) = -y(1)": "no arrays",
    "du[1] = -u[1]": "no arrays",
    "par k = 1, j = 2": "leave out 'par'",
    "METHOD RK4": "nsfd.solve",
    "function dy = f(t, y)": "no program",
    "k = if t > 1 then b else 0": "a if condition else b",
    "k = IF t > 1 THEN b ELSE 0": "a if condition else b",
    "k = if (t > 1) b else 0": "a if condition else b",
    "k = t > 1 ? b : 0": "a if condition else b",
    "k = ifelse(t > 1, b, 0)": "a if condition else b",
    "k = S.*I": "no dot",
    "k = t ~= 1": "'!='",
    "k = pow(b, 2)": "a^b",
    "k = TIME": "'t'",
    "S + I -> 2 I : b*S*I": "one source",
    "S <-> I : b": "one direction",
    "D(t) = betta": "unknown name 'betta'",
    "k = 1\n if betta else 2": "unknown name 'betta'",
    "k = S(0)": "only in another initial value",
    "j = 1; k = 2 j; init = 3  # if a then b % 2": "2*j",
}


@pytest.mark.parametrize("line", ADVICE)
def test_the_advice_fits(line):
    with pytest.raises(nsfd.ModelError) as caught:
        nsfd.Model(SIR + line)
    message = str(caught.value).partition("\n")[0]
    assert ADVICE[line] in message
    assert not re.search("percentage|thousands|Write 'and'", message)
