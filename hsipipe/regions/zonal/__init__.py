"""Cover and class areas per polygon."""
