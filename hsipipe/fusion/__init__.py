"""Sharpening a cube with a finer guide."""
