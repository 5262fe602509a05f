"""Log density in, draws and diagnostics out."""
