# A cluster on one machine, as docs/cluster.md describes it:
#   VOXHUB_DATABASE_PASSWORD=$(openssl rand -hex 16) docker compose up
# Keep that password for the next start. Nothing here has TLS or tokens, so only loopback is served.
# No container engine has run this file.
x-server: &server
  build: .
  image: voxhub
  restart: on-failure
  stop_grace_period: 2m
  environment:
    PGPASSWORD: &password ${VOXHUB_DATABASE_PASSWORD:?give the database a password}
  # A server advertises its host name, which is that of its service.
  command: serve --store postgresql://voxhub@database/voxhub --listen 0.0.0.0:7447 --insecure
  depends_on:
    database: {condition: service_healthy}

services:
  database:
    image: postgres:15
    environment: {POSTGRES_USER: voxhub, POSTGRES_PASSWORD: *password}
    volumes: [maps:/var/lib/postgresql/data]
    healthcheck: {test: pg_isready --host 127.0.0.1 --username voxhub, interval: 2s, retries: 30}
  first: {<<: *server, hostname: first}
  second: {<<: *server, hostname: second}
  third: {<<: *server, hostname: third}
  proxy:
    image: haproxy:2.6
    restart: on-failure
    volumes: [./tools/setup/haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro]
    environment:
      VOXHUB_LISTEN: 0.0.0.0:7447
      VOXHUB_SERVER_1: first:7447
      VOXHUB_SERVER_2: second:7447
      VOXHUB_SERVER_3: third:7447
    ports: [127.0.0.1:7447:7447]
    depends_on: [first, second, third]

volumes:
  maps:
