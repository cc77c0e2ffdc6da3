"""The ECU: supervisor, controllers, observers, and the papers' problems with their solvers."""
