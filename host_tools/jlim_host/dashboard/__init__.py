"""Internal: watches a box or a replay. The link feeds the state, which the page, terminal and metrics show."""
