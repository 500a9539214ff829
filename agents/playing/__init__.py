"""Saved agents and Stable-Baselines3 models as schedulers."""
