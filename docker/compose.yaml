# STREAMFRONT_TOKEN=... docker compose -f docker/compose.yaml up --build
name: streamfront

x-confined: &confined
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

services:
  streamfront:
    <<: *confined
    build:
      context: ..
      dockerfile: docker/Dockerfile
    environment:
      STREAMFRONT_TOKEN: "${STREAMFRONT_TOKEN:?set STREAMFRONT_TOKEN to the secret that clients must show}"
      FORWARDED_ALLOW_IPS: "*" # log the address that nginx saw; only nginx is published
    deploy:
      replicas: 2 # one per core
    stop_grace_period: 15s

  proxy:
    <<: *confined
    image: nginxinc/nginx-unprivileged:1.28-alpine
    ports: ["${STREAMFRONT_PUBLISH:-127.0.0.1:8000}:8080"]
    volumes: ["./nginx.conf:/etc/nginx/nginx.conf:ro"]
    tmpfs: [/tmp]
    ulimits:
      nofile: 65536
    depends_on:
      streamfront:
        condition: service_healthy
