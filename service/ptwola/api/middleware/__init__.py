"""What happens to a request before a route sees it, and before its body is read."""
