"""The DBC files: the only definition of what is on the wire."""
