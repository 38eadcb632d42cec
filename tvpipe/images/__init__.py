"""Find images, and read a window of any of them."""
