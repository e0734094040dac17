"""A network for `observation="graph"`, whose weights all components share, and all products."""
