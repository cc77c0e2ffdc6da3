"""Rig files: their schema, and how files and options resolve into one rig."""
