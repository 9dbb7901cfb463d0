"""HAO* and the kernels under it."""
