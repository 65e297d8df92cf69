#include "schemes/scheme.h"

// clang-format off
const nsfd_scheme nsfd_schemes[] = {
    /* name,        order, takes,          positive, conservative, options, writer */
    {"implicit",     1, NSFD_ON_FLOWS,  true,  true,  0, nsfd_write_implicit},
    {"imex",         1, NSFD_ON_FLOWS,  false, true,  0, nsfd_write_imex},
    {"jacobi",       1, NSFD_ON_FLOWS,  true,  false, 0, nsfd_write_jacobi},
    {"gauss-seidel", 1, NSFD_ON_FLOWS,  true,  false, 0, nsfd_write_gauss_seidel},
    {"weighted",     1, NSFD_ON_FLOWS,  false, true,  2, nsfd_write_weighted},
    {"theta",        1, NSFD_ANY_MODEL, false, true,  2, nsfd_write_theta},
    {"reversible",   2, NSFD_ANY_MODEL, false, true,  1, nsfd_write_reversible},
    {"exact",        0, NSFD_ANY_MODEL, true,  true,  0, nsfd_write_exact},
    {"caputo",       1, NSFD_ON_FLOWS,  true,  true,  1, nsfd_write_caputo},
    {"mprk22",       2, NSFD_ON_FLOWS,  true,  true,  0, nsfd_write_mprk22},
    {"mprk43",       3, NSFD_ON_FLOWS,  true,  true,  0, nsfd_write_mprk43},
    {"euler",        1, NSFD_ANY_MODEL, false, true,  0, nsfd_write_euler},
    {"heun",         2, NSFD_ANY_MODEL, false, true,  0, nsfd_write_heun},
    {"midpoint",     2, NSFD_ANY_MODEL, false, true,  0, nsfd_write_midpoint},
    {"rk4",          4, NSFD_ANY_MODEL, false, true,  0, nsfd_write_rk4},
    {0},
};
// clang-format on
