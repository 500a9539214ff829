"""Ceilings, which see channels that no entry may."""
