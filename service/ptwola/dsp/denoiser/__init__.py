"""`noise_reduction`: a second model, which runs only where it is asked for."""
