"""Makes a controller's settings from experiments on a plant: identify, tune and train."""
