"""Matrix equations, factors, balancing and resolvents, on plain dense and sparse matrices."""
