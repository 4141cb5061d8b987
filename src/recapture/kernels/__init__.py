"""Tools for compiled kernels: the decorator, and arithmetic on whole vectors of cells."""
