"""Finding and enabling plugins, and naming the one that failed."""
