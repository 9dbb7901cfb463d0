"""Flying a policy many times at once, on nothing but the mission's own rules."""

from solplan_sim.monte_carlo.baseline.choice import Baseline, fixed_sequence
from solplan_sim.monte_carlo.estimate import Estimate, simulate

__all__ = ["Baseline", "Estimate", "fixed_sequence", "simulate"]
