"""What scripts/bench-speed and scripts/bench-energy run. They build on tests/mount/rig."""
