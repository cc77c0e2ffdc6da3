"""What `hil identify`, `hil tune` and `hil train` share with the plug-ins that do their work."""
