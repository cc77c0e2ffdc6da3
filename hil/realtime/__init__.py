"""Absolute deadlines, and what a process asks of the operating system to keep them."""
