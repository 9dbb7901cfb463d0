"""The third stage: from a ground problem to a mission's resources, variables, actions and goals."""
