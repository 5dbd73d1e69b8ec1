"""Measure and predict the CPU time of features on a device."""
