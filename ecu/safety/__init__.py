"""What keeps the ECU's command safe whatever the bus or a controller does."""
