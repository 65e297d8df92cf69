/* exp, expm1, log and pow without branches or tables, so that they vectorise. They are good to
 * about two units in the last place. Outside its ordinary range each gives NaN, and the executor
 * then asks the C library. */
#ifndef NSFD_SERIES_H
#define NSFD_SERIES_H

#include <float.h>
#include <stdbool.h>

#include "graph/opcodes.h"

#define NSFD_INLINE static inline __attribute__((always_inline))
#define MAD(a, b, c) (has_fma ? fma(a, b, c) : (a) * (b) + (c))

/* The first part of log 2 has 32 bits, so its product with an exponent is exact. */
static const double LOG2_HEAD = 0x1.62e42fee00000p-1, LOG2_TAIL = 0x1.a39ef35793c76p-33;
static const double LARGEST_EXPONENT = 700, LARGEST_POWER = 16;

typedef struct {
    double head, tail;
} nsfd_two_parts;

/* exp(x + small) = head (1 + tail), where head is a power of 2, by Taylor's series to r^13. */
NSFD_INLINE nsfd_two_parts nsfd_exp_parts(double x, double small, bool has_fma) {
    double rounded = MAD(x, 0x1.71547652b82fep0, 0x1.8p52), k = rounded - 0x1.8p52;
    double r = MAD(k, -LOG2_HEAD, x) + MAD(k, -LOG2_TAIL, small), r2 = r * r, r4 = r2 * r2;
    double low = MAD(r2, MAD(r, 1.0 / 120, 1.0 / 24), MAD(r, 1.0 / 6, 0.5));
    double middle = MAD(r2, MAD(r, 1.0 / 362880, 1.0 / 40320), MAD(r, 1.0 / 5040, 1.0 / 720));
    double high =
        MAD(r2, MAD(r, 1.0 / 6227020800, 1.0 / 479001600), MAD(r, 1.0 / 39916800, 1.0 / 3628800));
    double power = nsfd_from_bits((nsfd_bits(rounded) + 1023) << 52);
    return (nsfd_two_parts){fabs(x) < LARGEST_EXPONENT ? power : NAN,
                            MAD(r2, MAD(r4, MAD(r4, high, middle), low), r)};
}

/* With x = 2^k (1 + f) and s = f/(2 + f), log(1 + f) = 2 atanh s = f - s (f - 2s^2/3 - ...). */
NSFD_INLINE nsfd_two_parts nsfd_log_parts(double x, bool has_fma) {
    uint64_t exponent = (nsfd_bits(x) + nsfd_bits(1) - nsfd_bits(0x1.6a09e667f3bcdp-1)) >> 52;
    double k = nsfd_from_bits(nsfd_bits(0x1p52) | exponent) - (0x1p52 + 1023);
    double f = nsfd_from_bits(nsfd_bits(x) + nsfd_bits(1) - (exponent << 52)) - 1;
    double s = f / (2 + f), z = s * s, z2 = z * z, z4 = z2 * z2;
    double low = MAD(z2, MAD(z, 2.0 / 9, 2.0 / 7), MAD(z, 2.0 / 5, 2.0 / 3));
    double middle = MAD(z2, MAD(z, 2.0 / 17, 2.0 / 15), MAD(z, 2.0 / 13, 2.0 / 11));
    double series = z * MAD(z4, MAD(z4, MAD(z, 2.0 / 21, 2.0 / 19), middle), low);
    double half_square = 0.5 * f * f, whole = k * LOG2_HEAD, head = whole + f;
    double tail = (whole - head + f) + MAD(s, half_square + series, k * LOG2_TAIL) - half_square;
    return (nsfd_two_parts){((x >= DBL_MIN) & (x <= DBL_MAX)) ? head : NAN, tail};
}

/* The leading 26 bits: a product of two such is exact. */
NSFD_INLINE double nsfd_upper_half(double x) {
    return nsfd_from_bits(nsfd_bits(x) & ~UINT64_C(0x7ffffff));
}

NSFD_INLINE double nsfd_series_EXP(double a, double unused, bool has_fma) {
    (void)unused;
    nsfd_two_parts e = nsfd_exp_parts(a, 0, has_fma);
    return e.head * (1 + e.tail);
}

NSFD_INLINE double nsfd_series_EXPM1(double a, double unused, bool has_fma) {
    (void)unused;
    nsfd_two_parts e = nsfd_exp_parts(a, 0, has_fma);
    return MAD(e.head, e.tail, e.head - 1);
}

NSFD_INLINE double nsfd_series_LOG(double a, double unused, bool has_fma) {
    (void)unused;
    nsfd_two_parts l = nsfd_log_parts(a, has_fma);
    return l.head + l.tail;
}

NSFD_INLINE double nsfd_series_POW(double a, double b, bool has_fma) {
    nsfd_two_parts l = nsfd_log_parts(a, has_fma);
    double head = nsfd_upper_half(l.head + l.tail), tail = l.head - head + l.tail,
           b_head = nsfd_upper_half(b);
    nsfd_two_parts e = nsfd_exp_parts(b_head * head, MAD(b - b_head, head, b * tail), has_fma);
    double power = fabs(b) <= LARGEST_POWER ? e.head * (1 + e.tail) : NAN;
    power = b == 2 ? a * a : power;
    return b == 1 ? a : power;
}

#endif
