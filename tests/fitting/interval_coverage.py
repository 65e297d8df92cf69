"""How often 95% intervals and bands hold the truth, over seeded outbreaks that SciPy simulates."""

import warnings

import numpy as np
from scipy import stats
from scipy.integrate import odeint

import nsfd

OUTBREAKS = 300
MODEL = nsfd.Model("b = 1; g = 1; S(0) = 9980; I(0) = 20; S -> I : b*S*I/1e4; I -> R : g*I")
OBSERVE = {"cases": "negative_binomial(rho*(S -> I), k)"}
BOUNDS = {"b": (0.1, 3), "g": (0.03, 2), "rho": (0, 1), "k": (0.5, 1e4)}
TRUTH = {"b": 0.5, "g": 0.25, "rho": 0.4, "k": 20, "b/g": 2}


def main():
    def rhs(x, _):
        return -0.5 * x[0] * x[1] / 1e4, (0.5 * x[0] / 1e4 - 0.25) * x[1]

    mean = -0.4 * np.diff(odeint(rhs, [9980, 20], np.arange(81), rtol=1e-11)[:, 0])
    rng, held, in_band = np.random.default_rng(0), dict.fromkeys(TRUTH, 0), 0
    for _ in range(OUTBREAKS):
        cases = rng.negative_binomial(20, 20 / (20 + mean))
        fit = nsfd.fit(MODEL, {"time": np.arange(1, 81), "cases": cases}, OBSERVE, BOUNDS, starts=4)
        for name, value in TRUTH.items():
            low, high = fit.interval(name)
            held[name] += low <= value <= high
        low, high = fit.predict([39, 40]).confidence["cases"]
        in_band += low[1] <= mean[39] <= high[1]
    fewest, most = stats.binom(OUTBREAKS, 0.95).interval(0.998)
    for name, count in (held | {"the mean on day 40": in_band}).items():
        print(f"{name}: {count / OUTBREAKS:.1%}")
        assert fewest <= count <= most


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "the estimate of 'k' is on its upper bound")
    main()
