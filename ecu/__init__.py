"""The ECU: supervisor, observers, controllers and solvers."""
