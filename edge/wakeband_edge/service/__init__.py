"""Install the monitor as a systemd service, and report to its watchdog."""
