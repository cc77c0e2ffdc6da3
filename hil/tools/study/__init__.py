"""`hil study`: a paper's experiments, with its figures beside ours."""
