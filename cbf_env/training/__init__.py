"""Training an algorithm on counted slots, and scoring it at marks along the way."""
