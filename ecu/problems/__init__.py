"""Each paper's own optimal control problem, and what solves only that one."""
