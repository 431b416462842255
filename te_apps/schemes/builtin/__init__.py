"""The built-in schemes. Each is written as a user would write it."""
