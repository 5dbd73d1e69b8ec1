"""Install the monitor as a systemd service."""
