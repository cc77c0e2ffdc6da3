"""`hil doctor`: what this machine offers a run, and the cure for what it lacks."""
