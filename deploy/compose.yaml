name: ptwola

x-locked-down: &locked-down
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  stop_grace_period: 70s # Longer than PTWOLA_DRAIN_S.

services:
  ptwola:
    <<: *locked-down
    build: ..
    environment:
      PTWOLA_API_KEYS: ${PTWOLA_API_KEYS:-}
      PTWOLA_DRAIN_S: "60"
    volumes:
      - /tmp # Uploads wait on disk. A tmpfs would count against memory.
    deploy:
      replicas: ${REPLICAS:-2}

  nginx:
    <<: *locked-down
    image: docker.io/library/nginx:1.30-alpine
    user: "101:101"
    entrypoint: [nginx, -e, stderr, -p, /tmp, -c, /etc/ptwola/nginx.conf, -g, daemon off;]
    ports:
      - ${LISTEN:-127.0.0.1:8000}:8080
    volumes:
      - ./nginx:/etc/ptwola:ro
    tmpfs: [/tmp]
    ulimits:
      nofile: 65536
    depends_on:
      ptwola:
        condition: service_healthy
