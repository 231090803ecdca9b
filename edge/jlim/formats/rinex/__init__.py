"""Internal: the header and the navigation records of RINEX 2, 3 and 4, read from plain text that arrives in chunks.

The formats' columns and codes are from memory. The tests read real files, and compare them with other readers.
"""
