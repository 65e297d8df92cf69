"""The implicit scheme, solved by hand for each model, as a Numba loop over members.

`p` holds the model's parameters in order, and `swept` replaces one of them in each member.
"""

import numpy as np
from numba import njit, prange

compiled = njit(fastmath=True, parallel=True, error_model="numpy")


@compiled
def seir(p, swept, start, h, steps):
    out = np.empty((len(swept), 4))
    mu, gamma, sigma, alpha = p[0], p[1], p[2], p[4]
    keep_e, keep_i, keep_r = (
        1 / (1 + h * (sigma + mu)),
        1 / (1 + h * (gamma + mu)),
        1 / (1 + h * mu),
    )
    for k in prange(len(swept)):
        s, e, i, r = start[0], start[1], start[2], start[3]
        beta = h * swept[k]
        for _ in range(steps):
            force = beta * i / (1 + alpha * i * i)
            s = (s + h * mu) / (1 + h * mu + force)
            e = (e + force * s) * keep_e
            i = (i + h * sigma * e) * keep_i
            r = (r + h * gamma * i) * keep_r
        out[k, 0], out[k, 1], out[k, 2], out[k, 3] = s, e, i, r
    return out


@compiled
def mseir(p, swept, start, h, steps):
    out = np.empty((len(swept), 5))
    delta, epsilon, gamma, birth = h * p[1], h * p[2], h * p[3], h * (p[4] + p[5])
    keep_m, keep_e = 1 / (1 + delta), 1 / (1 + epsilon + birth)
    keep_i, keep_r = 1 / (1 + gamma + birth), 1 / (1 + birth)
    # The new e + i + r is what their old values give, plus `spread` for each new case.
    spread = keep_e * (1 + epsilon * keep_i * (1 + gamma * keep_r))
    for k in prange(len(swept)):
        m, s, e, i, r = start[0], start[1], start[2], start[3], start[4]
        beta = h * swept[k]
        for _ in range(steps):
            force = beta * i
            m_alone = (
                m + birth * (spread * e + keep_i * (1 + gamma * keep_r) * i + keep_r * r)
            ) * keep_m
            s = (s + delta * m_alone) / (1 + force * (1 - delta * birth * spread * keep_m))
            m = m_alone + birth * spread * keep_m * force * s
            e = (e + force * s) * keep_e
            i = (i + epsilon * e) * keep_i
            r = (r + gamma * i) * keep_r
        out[k, 0], out[k, 1], out[k, 2], out[k, 3], out[k, 4] = m, s, e, i, r
    return out


@compiled
def malaria(p, swept, start, h, steps):
    out = np.empty((len(swept), 7))
    q = h * p
    arrive, psi_h, mu_1h, mu_2h, sigma_h = q[0], q[1], q[2], q[3], p[4]
    nu_h, gamma, rho, delta = q[6], q[7], q[8], q[9]
    psi_v, mu_1v, mu_2v, sigma_v, beta_vh, beta_vr, nu_v = (
        q[10],
        q[11],
        q[12],
        p[13],
        q[14],
        q[15],
        q[16],
    )
    for k in prange(len(swept)):
        sh, eh, ih, rh = start[0], start[1], start[2], start[3]
        sv, ev, iv = start[4], start[5], start[6]
        beta_hv = h * swept[k]
        for _ in range(steps):
            nh, nv = sh + eh + ih + rh, sv + ev + iv
            bites = sigma_v * sigma_h / (sigma_h * nh + sigma_v * nv)
            force_h, force_v = bites * beta_hv * iv, bites * (beta_vh * ih + beta_vr * rh)
            fh, fv = 1 + mu_1h + mu_2h * nh, 1 + mu_1v + mu_2v * nv
            keep_e, keep_i, keep_r = 1 / (fh + nu_h), 1 / (fh + gamma + delta), 1 / (fh + rho)
            returning = rho * keep_r * (rh + gamma * keep_i * (ih + nu_h * keep_e * eh))
            cycle = rho * keep_r * gamma * keep_i * nu_h * keep_e
            sh = (sh + arrive + psi_h * nh + returning) / (fh + force_h * (1 - cycle))
            eh = (eh + force_h * sh) * keep_e
            ih = (ih + nu_h * eh) * keep_i
            rh = (rh + gamma * ih) * keep_r
            sv = (sv + psi_v * nv) / (fv + force_v)
            ev = (ev + force_v * sv) / (fv + nu_v)
            iv = (iv + nu_v * ev) / fv
        out[k, 0], out[k, 1], out[k, 2], out[k, 3] = sh, eh, ih, rh
        out[k, 4], out[k, 5], out[k, 6] = sv, ev, iv
    return out
