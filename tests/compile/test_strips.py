"""A single run vectorises across strata, and must have the bits of a member of a batch."""

import numpy as np
import pytest

import nsfd
from nsfd import _core

TEXT = """
for i, j in age
N[i] = S[i] + I[i] + R[i]
S[i](0) = pop[i];  I[i](0) = 1
S[i] -> I[i] : b*(1 + cos(t)/4)*S[i]*sum(j, C[i,j]*I[j]/N[j])
I[i] -> R[i] : min(I[i], 30)/4 + I[i]/9
R[i] -> S[i] : wane*R[i]
S[i] -> S[i+1] : S[i]/pop[i]
at 3: S[i] -> R[i] : S[i]/5
"""


@pytest.mark.parametrize("ages", [8, 13, 37])
@pytest.mark.parametrize("scheme", [None, "implicit", "jacobi", "mprk43", "rk4"])
def test_a_single_run_has_the_bits_of_a_member(scheme, ages):
    rng = np.random.default_rng(ages)
    params = {"b": 1, "wane": 0.1, "pop": rng.uniform(50, 200, ages)}
    model = nsfd.Model(TEXT, params=params | {"C": rng.uniform(0, 2 / ages, (ages, ages))})
    options = {"t_eval": [1, 8]} | ({"scheme": scheme, "h": 0.25} if scheme else {})
    wane = [0.1, 0.5] if scheme else [0.1, 1e5]  # the second is stiff
    batch = nsfd.solve(model, (0, 8), params={"wane": wane}, **options)
    for member, value in enumerate(wane):
        alone = nsfd.solve(model, (0, 8), params={"wane": value}, **options)
        np.testing.assert_array_equal(alone.x, batch.x[member])


@pytest.mark.parametrize("seed", range(20))
def test_random_layers_of_shifted_operands(seed):
    rng, size = np.random.default_rng(seed), 29
    graph = _core.Graph(0, size)
    layers = [[graph.input(i) for i in range(size)]]
    operations = [row for row in _core.OPERATIONS if row[0] not in ("gather", "searchsorted")]
    for choice in rng.integers(len(operations), size=12):
        name, arity = operations[choice] if rng.random() < 0.5 else (rng.choice(["add", "mul"]), 2)
        operands = [np.roll(rng.choice(layers), rng.integers(2)).tolist() for _ in range(arity)]
        if rng.random() < 0.3:
            operands[-1] = operands[-1][:1] * size
        layers.append([graph.apply(name, *nodes) for nodes in zip(*operands, strict=True)])
    evaluate = _core.Evaluator(graph, [node for layer in layers[-6:] for node in layer])
    x = rng.uniform(0, 2, size + 1).tolist()
    np.testing.assert_array_equal(evaluate(x, ()), evaluate(x, (2,))[1])
