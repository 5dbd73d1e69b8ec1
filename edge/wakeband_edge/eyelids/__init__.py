"""Detect blinks and closed eyes from the voltage that the eyelids put on the forehead."""
