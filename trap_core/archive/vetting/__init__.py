"""What a person needs to decide on a source and to publish it: verdicts, and the columns that are worked out."""
