"""Internal: what is asked of a board that runs the firmware, and whether its answer agrees. Only `checker` does I/O."""
