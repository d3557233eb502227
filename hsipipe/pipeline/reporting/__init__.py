"""Gathers what a run read and wrote for its picture and its report, and writes those beside the store."""
