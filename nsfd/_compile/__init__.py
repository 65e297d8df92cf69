"""From a structure to programs of the C core, and the bound model that holds both."""
