"""scipy laws in one internal form."""
