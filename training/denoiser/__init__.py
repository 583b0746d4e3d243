"""Training the noise model."""
