"""Storage and loops that exist for the sake of numba: flat arrays, and passes over them."""
