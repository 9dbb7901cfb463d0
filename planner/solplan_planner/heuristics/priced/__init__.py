"""The priced bound: an abstraction, the kernels that solve it, and the search for its prices."""
