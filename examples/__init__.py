"""What `hil init` copies: a rig, a controller and its tests."""
