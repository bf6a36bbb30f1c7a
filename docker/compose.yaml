# PUBLISH_TOKEN=... WATCH_TOKEN=... docker compose -f docker/compose.yaml up --build
# Then open http://localhost:8080/video/#token=WATCH_TOKEN
x-node: &node
  build: { context: .., dockerfile: docker/Dockerfile, target: cpu }
  environment:
    SPARSECAST_BROKER: redis://redis:6379
    SPARSECAST_PUBLISH_TOKEN: ${PUBLISH_TOKEN:?every node needs the same publish token}
    SPARSECAST_WATCH_TOKEN: ${WATCH_TOKEN:?every node needs the same watch token}
    SPARSECAST_ALLOW_HOST: ${PUBLIC_NAME:-localhost}
  depends_on: [redis]
  restart: unless-stopped

services:
  node1: *node
  node2: *node
  redis:
    image: redis:7-alpine
    command: [redis-server, --save, "", --appendonly, "no"]
    restart: unless-stopped
  nginx:
    image: nginx:stable-alpine
    volumes: ["./nginx.conf:/etc/nginx/conf.d/default.conf:ro"]
    ports: ["127.0.0.1:8080:8080"]
    depends_on: [node1, node2]
    restart: unless-stopped
