"""Lists of positions, in the forms in which people and programs write them."""
