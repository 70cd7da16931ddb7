"""scripts/bench-speed. Each part is a function from the options to a list of figures."""
