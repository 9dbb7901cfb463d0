"""Comparing telemetry with a mission's model, and updating what has drifted."""
