"""Fault injection. It all happens in the plant node, so it works on any ECU."""
