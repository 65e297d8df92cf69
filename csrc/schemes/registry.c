#include "schemes/scheme.h"

const nsfd_scheme nsfd_schemes[] = {
    {.name = "implicit", .order = 1, .uses_flows = true, .write = nsfd_write_implicit},
    {0},
};
