"""Drive cycles: built-in tables, a generated route and users' files."""
