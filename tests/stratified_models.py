"""Small stratified models that use each form of the language, for display and export."""

import numpy as np
import scipy.sparse

import nsfd

ODD_LABELS = ["65+", r"\input{x}", "<b>&amp", "$a^b_c$", "5%, [#~`|]", "é 年"]
_RANDOM = np.random.default_rng(1)

MODELS = {
    "ages": lambda: nsfd.Model("""
        for i, j in age: child, adult, 65+
        C[i,j] = [[9, 5, 1], [2, 8, 1], [1, 3, 3]];  w[i] = [5, 9, 7];  q = 0.1
        N[i] = S[i] + I[i] + R[i]
        g[i] = q*(1 + i);  g[child] = 3*q
        S[i](0) = w[i];  I[i](0) = 1;  R[i](0) = 0.5
        S[i] -> I[i] : q*sum(j, C[i,j]*I[j]/N[j])*S[i]*(2 + cos(t))
        I[i] -> R[i] : g[i]*I[i]
        S[i] -> S[i+1] : S[i]/w[i]
        -> S[child] : q*sum(N)
        R[65+] -> : q*R[65+]
        infected: I
    """),
    "regions": lambda: nsfd.Model(
        """
        for i, j in age: 0, 5, 15;  for r, s in region: a, b, c
        P[i,r](0) = 1 + r;  Q[r,s](0) = 1;  D(0) = 1
        P[i,r] -> P[i,s] : M[r,s]*P[i,r]
        P[i,r] -> P[j,s] : 0.01*(1 + i + s)*P[i,r]
        P[i-1,r] -> P[i+1,r] : 0.01*i*P[i-1,r]*sum(i, P[i,r])
        P[i,r] -> D : 0.1*P[i,r]*sum(s, M[s,r])^2
        D -> Q[r,r] : D*(1 + r)/9
        Q[r,s] -> Q[s,r] : Q[r,s]*sum(r, s, M[r,s]*Q[r,s])/9
        Q[r,b] -> Q[r+1,c] : Q[r,b]*(r + 1)*(2 if r == a else 1)
        Q[a,s] -> P[5,s] : Q[a,s]*sum(Q)/9
        """,
        params={"M": scipy.sparse.csr_array([[1, 0.2, 0], [0.3, 0, 0.1], [0, 0.5, 0]])},
    ),
    "one index": lambda: nsfd.Model("""
        for k in cell: 1..4
        u[k](0) = k
        u[k] -> u[k-1] : k*u[k]*(u[k+1] + sum(u))/99
        u[k] -> u[2] : u[k]/7 + k*u[k]
    """),
    "contracted": lambda: nsfd.Model(
        """
        for i, j in age
        S[i](0) = 1;  I[i](0) = i/99
        S[i] -> I[i] : S[i]*sum(j, C[j,i]*I[j]/(S[j] + I[j]))
        I[i] -> : I[i]/2
        """,
        params={"C": _RANDOM.random((8, 8))},
    ),
    "odd labels": lambda: nsfd.Model(
        """
        for i in group
        S[i](0) = 1 + i
        S[i] -> S[i+1] : k[i]*S[i]
        S["$a^b_c$"] -> R : S["<b>&amp"]*S["$a^b_c$"]
        """,
        params={"k": np.arange(6) / 9},
        strata={"group": ODD_LABELS},
    ),
}

EQUATIONS = """
    for k in cell: 1..20
    u[k](0) = k;  v[k](0) = 1
    u[k]' = u[k-1] - 2*u[k] + u[k+1]
    u[1]' = u[2] - u[1]
    v[3]' = -v[3]
"""
EVENTS = """
    for i in age: young, old
    g[i] = [0.2, 0.1];  day[i] = [1.1, 2.1];  u = 1
    S[i](0) = 1
    S[i] -> R[i] : u*g[i]*S[i]
    at day[i] if i > 0: S[i] -> V[i] : S[i]/2
    after 0.7: g[i] = 2*g[i]
    at 1.7: u = 0.5
    at 2.6: S[i] -> W : S[i]/3
"""
