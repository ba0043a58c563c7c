"""Working a dataset out again from what the archive holds, with the stages of a run."""
