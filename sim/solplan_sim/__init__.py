"""The simulated rover."""
