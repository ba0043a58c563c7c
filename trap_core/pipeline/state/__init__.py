"""What the stages know of earlier time steps: the catalogue, light curves, bands, pointings and images."""
