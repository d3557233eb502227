"""Pictures of cubes and results."""
