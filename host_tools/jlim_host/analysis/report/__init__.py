"""Internal: `jlim report`. A site's outcomes become a series and a sky, and those become tables, figures and a page."""
