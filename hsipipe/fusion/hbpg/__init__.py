"""Hierarchical beta process with a Gaussian process prior (Akhtar, Shafait and Mian, 2016)."""

from hsipipe.fusion.hbpg.scene import plan

__all__ = ["plan"]
