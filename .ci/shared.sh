# For the scripts that start a service and keep its process id in $service.
service=

free_port() {
    .venv/bin/python -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])'
}

stop_service() {
    [[ -z $service ]] || { kill "$service" && wait "$service"; } 2>/dev/null || true
    service=
}
