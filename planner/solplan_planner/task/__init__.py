"""A discretised mission in the planner's own terms: integer levels, folded states, flat arrays."""
