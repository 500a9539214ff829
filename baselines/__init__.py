"""The reference schedulers. Start at `paper/rules.py`, and reach each by its registered name."""
