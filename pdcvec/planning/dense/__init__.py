"""Plans for dense rows: independent laws given a sum, a linear system or a user's constraint."""
