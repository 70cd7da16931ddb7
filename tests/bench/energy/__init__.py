"""scripts/bench-energy: a minute docked, then a while on battery, in real time."""
