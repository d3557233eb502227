"""YAML pipelines: their schema and their runner."""
