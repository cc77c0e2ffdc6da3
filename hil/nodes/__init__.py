"""The two nodes' sides of the protocol, and the loops that drive them."""
