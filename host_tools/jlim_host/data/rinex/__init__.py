"""Internal: the observations of RINEX 2, 3 and 4, which the box has no use for. Nothing here opens a file.

The formats' columns and codes are from memory. The tests read real files, and compare them with other readers.
"""
