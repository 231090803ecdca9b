"""Internal: RINEX 2, 3 and 4, read from plain text that arrives in chunks. Nothing here opens a file.

The formats' columns and codes are from memory. The tests read real files, and compare them with other readers.
"""
