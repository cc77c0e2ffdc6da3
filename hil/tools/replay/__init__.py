"""Feeds a recorded bus log to a controller, and compares its commands with the recorded ones."""
