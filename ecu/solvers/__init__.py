"""Compiled solvers that serve more than one problem, and hold no paper's model or cost."""
