"""Plans rover missions with HAO*."""
