"""What every layer shares: errors, checks, grids, seeds, descriptions and caching."""
