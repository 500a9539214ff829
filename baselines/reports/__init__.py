"""Our rules for the sum rate, on what a central unit is sent."""
