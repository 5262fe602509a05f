"""The commands: arguments in, library call, message out."""
