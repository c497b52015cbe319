"""The built-in association policies, written against the public API alone."""
