"""All that speaks for and against one candidate, as the vetting page and the report show it."""
