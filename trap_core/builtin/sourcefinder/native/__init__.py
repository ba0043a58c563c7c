"""The kernels as machine code: numba compiles them once, and every later run loads them without importing it."""
