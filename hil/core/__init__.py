"""What every layer uses. It knows neither a bus nor a rig."""
