"""Starting the nodes, in this process or in their own, and ending them cleanly."""
