"""The formats of bus logs."""
