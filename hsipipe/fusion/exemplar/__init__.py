"""RGB-guided upsampling from exemplars (Kwon and Tai, 2015)."""

from hsipipe.fusion.exemplar.scene import plan

__all__ = ["plan"]
