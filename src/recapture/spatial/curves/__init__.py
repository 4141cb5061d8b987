"""The shapes of detection functions, a file for each. `spatial.detection` lists them."""
