"""What scripts/bench-server runs. It shares its model and its user with the energy benchmark."""
