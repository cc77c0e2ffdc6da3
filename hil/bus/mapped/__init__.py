"""Third-party DBC files, and our values in their messages."""
