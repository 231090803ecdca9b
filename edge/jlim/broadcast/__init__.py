"""Internal: from `Corrections` to the message blocks of each frame."""
