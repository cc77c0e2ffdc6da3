"""A rig: its schemas and cycles, and the contracts of the controller and the plant it names."""
