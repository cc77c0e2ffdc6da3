"""`hil sweep`: many `model` runs of one rig, on this machine's cores or on a Dask cluster."""
