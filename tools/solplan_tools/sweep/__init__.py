"""Planning and simulating over a grid of initial levels, risk bounds and model errors."""
