"""Finding good policies early, without proving anything about them."""
