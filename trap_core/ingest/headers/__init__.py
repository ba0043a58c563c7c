"""From FITS-style keywords to planes."""
