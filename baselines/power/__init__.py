"""Rules that silence base stations, or lower their power."""
