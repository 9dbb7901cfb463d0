"""The first stage: from text to a problem whose actions still have parameters."""
