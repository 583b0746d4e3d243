"""The `ptwola` command."""
