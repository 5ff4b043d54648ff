"""What is found from the data before training: scales, peaks, the boundary data inside, ramps."""
