"""The `hil` command, with one file for each of its commands.

Every start loads all of those files, so they import heavy libraries only inside their functions.
"""
