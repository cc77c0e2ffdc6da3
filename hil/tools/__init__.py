"""The tools around a run. None imports another."""
