"""Every setting of the configuration file, and how that file is loaded."""
