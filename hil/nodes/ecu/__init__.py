"""The ECU node. It never imports the plant's."""
