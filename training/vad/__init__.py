"""Training of the voice activity detector."""
