"""Compiled optimisers."""
