"""Whole jobs that both design and present: the report with its further designs, and the demos."""
