"""Plain data that any layer may import."""
