#include "schemes/registry.h"

#include <string.h>

// clang-format off
#define SCHEMES(X)                                                                                 \
    X(implicit)                                                                                    \
    X(imex)                                                                                        \
    X(jacobi)                                                                                      \
    X(gauss_seidel)                                                                                \
    X(weighted)                                                                                    \
    X(theta)                                                                                       \
    X(reversible)                                                                                  \
    X(exact)                                                                                       \
    X(caputo)                                                                                      \
    X(mprk22)                                                                                      \
    X(mprk43)                                                                                      \
    X(euler)                                                                                       \
    X(heun)                                                                                        \
    X(midpoint)                                                                                    \
    X(rk4)
// clang-format on

#define DECLARE(id) extern const nsfd_scheme nsfd_scheme_##id;
#define ADDRESS(id) &nsfd_scheme_##id,

SCHEMES(DECLARE)

const nsfd_scheme *const nsfd_schemes[] = {SCHEMES(ADDRESS) NULL};

const nsfd_scheme *nsfd_find_scheme(const char *name) {
    const nsfd_scheme *const *scheme = nsfd_schemes;
    while (*scheme && strcmp((*scheme)->name, name))
        scheme++;
    return *scheme;
}

nsfd_traits nsfd_traits_of(const nsfd_scheme *scheme, const nsfd_options *options) {
    nsfd_traits traits = scheme->traits;
    if (scheme->refine)
        scheme->refine(options, &traits);
    return traits;
}

double nsfd_stage_time(const nsfd_stage *row) {
    double sum = 0;
    for (int k = 0; k < NSFD_MOST_STAGES; k++)
        sum += row->weights[k];
    return sum;
}
