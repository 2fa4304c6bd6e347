//! systemd, over D-Bus.
