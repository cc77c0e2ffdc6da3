"""The built-in rigs and drive cycles."""

DEFAULT_RIG = "prius-air-liquid"
DEFAULT_FALLBACK = "pid"
"""The controller that stands in for one that has failed, unless a rig names another."""
