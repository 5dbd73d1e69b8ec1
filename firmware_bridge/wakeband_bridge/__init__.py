"""The sources of samples: headsets, their emulators and their files."""
