"""What the package exports: reading, fitting, scoring and reporting, joined."""
