"""The plant `pack`: a row of temperature nodes, and the loops that cool them."""
