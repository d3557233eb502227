"""A simulated campaign over a made-up town, on which to try the main job without any download."""
