"""Sample images, drawn on the spot."""
