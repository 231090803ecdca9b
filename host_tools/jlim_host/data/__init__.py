"""Internal: reads what users have on disk: captures in any format and packing, recordings and broadcasts."""
