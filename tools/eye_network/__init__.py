"""Train the eye network on drives that are composed from real EEG and synthetic movements."""
