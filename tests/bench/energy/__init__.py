"""scripts/bench-energy: a docked spell, then a spell on battery, in real time."""
