"""The plant: vehicle, pack, cooling and sensor."""
