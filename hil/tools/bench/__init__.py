"""`hil bench`: how quick this machine is, always beside something else measured in the same run."""
