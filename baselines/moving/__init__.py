"""Rules with a memory, for late reports on moving users."""
