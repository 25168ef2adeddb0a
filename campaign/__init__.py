"""Designs on seeded random networks, each judged without any code of the package."""
