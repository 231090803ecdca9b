"""Watching a box or a replay: link -> state -> view, and from there the page, the terminal and the metrics."""
