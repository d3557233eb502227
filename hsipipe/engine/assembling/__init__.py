"""Lazy images whose windows are put together from only the needed pixels of others."""
