"""The likeliest way to the home goals, from any state and at any level."""
