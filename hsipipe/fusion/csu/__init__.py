"""Coupled spectral unmixing (Lanaras, Baltsavias and Schindler, 2015)."""

from hsipipe.fusion.csu.scene import plan

__all__ = ["plan"]
