"""The second stage: the ground actions that can matter, and what they imply for atoms and fluents."""
