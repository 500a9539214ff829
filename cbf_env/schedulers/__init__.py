"""What a scheduler is, how one is found by its name, and how it is set up for a task."""
