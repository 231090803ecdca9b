"""Internal: benchmarks beside their baselines, the live box with no hardware, and the cross-check board's rig."""
