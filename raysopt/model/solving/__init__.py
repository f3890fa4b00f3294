"""The solver protocol: what a solver knows, asks for and learns."""
