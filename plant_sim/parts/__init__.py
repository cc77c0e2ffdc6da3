"""What plants are built from."""
