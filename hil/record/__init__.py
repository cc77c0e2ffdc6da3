"""The run folder: writing it, reading it and summarising it."""
