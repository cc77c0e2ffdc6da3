"""The live panel: a process of its own that follows a run's folder, and serves a page."""
