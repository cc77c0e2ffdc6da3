"""The plant node. It never imports the ECU's."""
