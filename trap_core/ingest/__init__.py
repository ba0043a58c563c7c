"""From paths, folders and streams to time steps: headers, pixels, by-products, duplicates and lists of positions."""
