"""Audio as bytes and files: reading, writing and resampling."""
