"""Requirements, and whether a recorded run meets them."""
