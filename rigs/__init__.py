"""The built-in rigs and drive cycles."""
