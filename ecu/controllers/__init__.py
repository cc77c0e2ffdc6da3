"""The built-in controllers. Each loads Numba only when it starts."""
