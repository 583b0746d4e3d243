"""Trains the suppressor's gain model on generated calls. The steps are in docs/suppressor.md."""
