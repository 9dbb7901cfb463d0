"""What an autopilot does without contingencies: it flies one sequence, and returns at a fixed reserve."""
