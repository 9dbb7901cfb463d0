"""Flies policies on a vehicle."""
