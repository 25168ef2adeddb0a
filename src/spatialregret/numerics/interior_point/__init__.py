"""H-infinity, regret and caps, by a primal-dual method with a structured factor."""
