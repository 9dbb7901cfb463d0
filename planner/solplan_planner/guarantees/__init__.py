"""Promises that take several plans to keep: a risk bound, a bracket, a range of initial levels."""
