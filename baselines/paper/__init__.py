"""The paper's rules, in `rules.py`, and the experiments that reproduce its figures and claims."""
