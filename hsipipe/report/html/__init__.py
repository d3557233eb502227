"""The report: one HTML file of a store, to explore offline."""
