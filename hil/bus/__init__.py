"""CAN: opening a bus, the DBC, end-to-end protection and the load preview."""
