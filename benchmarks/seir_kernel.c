/* The implicit scheme for the SEIR model alone, with a block of members kept in vector registers.
 */
enum { LANES = 32 };

void seir(const double *p, const double *betas, long members, const double *start, double h,
          long steps, double *out) {
    const double mu = h * p[0], gamma = h * p[1], sigma = h * p[2], alpha = p[4];
    const double keep_e = 1 / (1 + sigma + mu), keep_i = 1 / (1 + gamma + mu),
                 keep_r = 1 / (1 + mu);
    for (long first = 0; first < members; first += LANES) {
        double s[LANES], e[LANES], i[LANES], r[LANES], beta[LANES];
        for (int k = 0; k < LANES; k++) {
            s[k] = start[0], e[k] = start[1], i[k] = start[2], r[k] = start[3];
            beta[k] = h * betas[first + k];
        }
        for (long step = 0; step < steps; step++)
            for (int k = 0; k < LANES; k++) {
                double force = beta[k] * i[k] / (1 + alpha * i[k] * i[k]);
                s[k] = (s[k] + mu) / (1 + mu + force);
                e[k] = (e[k] + force * s[k]) * keep_e;
                i[k] = (i[k] + sigma * e[k]) * keep_i;
                r[k] = (r[k] + gamma * i[k]) * keep_r;
            }
        for (int k = 0; k < LANES; k++) {
            double *row = out + 4 * (first + k);
            row[0] = s[k], row[1] = e[k], row[2] = i[k], row[3] = r[k];
        }
    }
}
