"""Controllers, and the loops they close."""
