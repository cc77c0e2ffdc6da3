"""CAN adapters and serial ports of the host, which may come and go, and their drivers."""
