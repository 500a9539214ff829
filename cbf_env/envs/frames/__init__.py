"""Drawing a `Scene`: `picture` lays out a frame, and each other file is one panel of it."""
