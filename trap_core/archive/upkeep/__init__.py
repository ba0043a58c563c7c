"""Changes to a whole dataset that work nothing out: renaming, deleting, and following files that have moved."""
