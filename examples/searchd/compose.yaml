# The server of manticore.conf, from Manticore's image. Start it from the repository's root, after the first `apply`:
#
#   DEMO_USER=$(id -u):$(id -g) docker compose -f examples/searchd/compose.yaml up --detach
services:
  manticore:
    image: manticoresearch/manticore:29.0.2
    # The server reads only an auth file that its own user owns.
    user: ${DEMO_USER:?set it to $$(id -u):$$(id -g)}
    entrypoint: [searchd, --nodetach, --config, /etc/demo.conf]
    configs:
      - {source: demo, target: /etc/demo.conf}
    volumes:
      - ../../demo:/demo
    ports:
      - 127.0.0.1:9306:9306
      - 127.0.0.1:9308:9308
  # Serves port 9308. It shares the server's loopback, so no other container reaches the server's own HTTP port.
  nginx:
    image: nginx:1.28
    user: nginx
    network_mode: service:manticore
    entrypoint: [nginx, -e, stderr, -g, daemon off;]
    volumes:
      - ./nginx.conf:/etc/nginx/nginx.conf:ro
configs:
  demo:
    content: |
      searchd {
          listen = 9306:mysql
          listen = 127.0.0.1:9318:http
          data_dir = /demo
          auth = 1
          log = /demo/searchd.log
          pid_file = /demo/searchd.pid
          buddy_path =
          telemetry = 0
      }
