"""Compiled estimators."""
