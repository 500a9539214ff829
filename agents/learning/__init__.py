"""Training: the ways of learning, recipes, validation and checkpoints."""
