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
configs:
  demo:
    content: |
      searchd {
          listen = 9306:mysql
          listen = 9308:http
          data_dir = /demo
          auth = 1
          log = /demo/searchd.log
          pid_file = /demo/searchd.pid
          buddy_path =
          telemetry = 0
      }
