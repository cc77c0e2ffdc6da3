"""Controllers side by side, at equal temperature cost, and against the best possible."""
