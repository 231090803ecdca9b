"""Internal: derives a site's ground error curve and monitor thresholds from its own captures."""
