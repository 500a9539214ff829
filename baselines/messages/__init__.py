"""Stations, which talk to each other in bits and have no central unit."""
