# Three nodes on one PostgreSQL, behind a balancer on ws://localhost:8080. See docs/scaling.md.
#
#   echo "DATABASE_PASSWORD=$(openssl rand -hex 32)" >> config/.env
#   docker compose -f config/compose.postgres.yaml up --detach

name: tooldb-group

x-node: &node
  build: ..
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    database: { condition: service_healthy }
  environment:
    TOOLDB_STORE: postgres://tooldb@database:5432/tooldb
    PGPASSWORD: &password ${DATABASE_PASSWORD:?set it to a long random text}
    # Only the balancer can reach the nodes, from one of Docker's private ranges.
    TOOLDB_TRUSTED_PROXIES: 10.0.0.0/8,172.16.0.0/12,192.168.0.0/16

services:
  database:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: tooldb
      POSTGRES_PASSWORD: *password
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, tooldb]
      interval: 2s
      retries: 30
    volumes: ["database:/var/lib/postgresql/data"]
  # A node's volume holds its keys alone.
  node1:
    <<: *node
    volumes: ["node1:/data"]
  node2:
    <<: *node
    volumes: ["node2:/data"]
  node3:
    <<: *node
    volumes: ["node3:/data"]
  # Docker's published ports pass by the host's firewall, so this one is on loopback.
  balancer:
    image: caddy:2
    restart: unless-stopped
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["./balancer.Caddyfile:/etc/caddy/Caddyfile:ro"]

volumes:
  database:
  node1:
  node2:
  node3:
