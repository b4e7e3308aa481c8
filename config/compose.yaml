# Three nodes of one cluster, on ws://localhost:8080, 8090 and 8100. Each status page is one port up.
#
#   echo "TOOLDB_CLUSTER_SECRET=$(openssl rand -hex 32)" > config/.env
#   docker compose -f config/compose.yaml up --detach

name: tooldb

x-node: &node
  build: ..
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  environment:
    TOOLDB_CLUSTER_SECRET: ${TOOLDB_CLUSTER_SECRET:?set it to a long random text}
    # A node skips its own address.
    TOOLDB_BOOTSTRAP: /dns4/node1/tcp/4001,/dns4/node2/tcp/4001,/dns4/node3/tcp/4001
    TOOLDB_ADMIN_HOST: 0.0.0.0
    TOOLDB_ADMIN_PORT: "8081"

# Docker's published ports pass by the host's firewall, so these are on loopback, for a proxy.
services:
  node1:
    <<: *node
    ports: ["127.0.0.1:8080:8080", "127.0.0.1:8081:8081"]
    volumes: ["node1:/data"]
  node2:
    <<: *node
    ports: ["127.0.0.1:8090:8080", "127.0.0.1:8091:8081"]
    volumes: ["node2:/data"]
  node3:
    <<: *node
    ports: ["127.0.0.1:8100:8080", "127.0.0.1:8101:8081"]
    volumes: ["node3:/data"]

volumes:
  node1:
  node2:
  node3:
