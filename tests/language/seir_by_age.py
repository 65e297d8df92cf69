"""The model that the tests of stratified text and of its values share."""

import pickle

import numpy as np

import nsfd

SEIR = """
N[i] = S[i] + E[i] + I[i] + R[i]
S[i](0) = pop[i] - 1;  I[i](0) = 1
S[i] -> E[i] : q*S[i]*sum(j, C[i,j]*I[j]/N[j])
E[i] -> I[i] : E[i]/3
I[i] -> R[i] : I[i]/5
"""
AGES = ["child", "adult", "senior"]
C = np.array([[9, 5, 1], [1.7, 8, 1], [1, 3, 3]])
POP = np.array([2e5, 6e5, 1e5])


def seir(head="for i, j in age: child, adult, senior", **params):
    return nsfd.Model(head + SEIR, {"q": 0.03, "C": C, "pop": POP} | params)


def assert_reads_back(model):
    for again in (nsfd.Model(model.to_text()), pickle.loads(pickle.dumps(model))):
        assert again == model
        assert again.strata == model.strata
        assert again.to_text() == model.to_text()
