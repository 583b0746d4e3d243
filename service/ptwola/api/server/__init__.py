"""Running the application on uvicorn: connections, draining and worker processes."""
