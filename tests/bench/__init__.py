"""What the scripts named bench-* run. They build on tests/mount/rig."""
