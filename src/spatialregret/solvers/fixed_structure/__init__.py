"""The local search over a gain, a PI or a filter on each link."""
