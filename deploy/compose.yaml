# The server's side, with keys. See docs/deployment.md.
name: quicklook

x-service: &service
  image: cosima-quicklook
  pull_policy: never
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-publishing-client: &publishing-client
  <<: *service
  depends_on: [hub]
  environment: {QUICKLOOK_HUB: "tcp://hub:5555", QUICKLOOK_KEY: /keys/publish/server.key}
  volumes: ["publish-key:/keys/publish:ro", "cache:/cache"]

services:
  # Makes the keys that do not exist yet, and exits.
  keys:
    <<: *service
    build: {context: .., dockerfile: deploy/Dockerfile}
    pull_policy: build
    restart: "no"
    entrypoint: [sh, -ec]
    command:
      - |
        test -e /keys/hub/hub.key || quicklook keys init /keys/hub
        test -e /keys/publish/server.key ||
          quicklook keys add /keys/hub server --role publish --out /keys/publish/server.key
        test -e /keys/read/dashboard.key ||
          quicklook keys add /keys/hub dashboard --role read --out /keys/read/dashboard.key
    volumes: ["hub-keys:/keys/hub", "publish-key:/keys/publish", "read-key:/keys/read"]

  hub:
    <<: *service
    depends_on: {keys: {condition: service_completed_successfully}}
    command: [hub, --bind, "tcp://*:5555", --keys, /keys/hub, --archive, /data/archive.sqlite]
    ports: ["5555:5555"]
    volumes: ["data:/data", "hub-keys:/keys/hub", "read-key:/keys/read:ro"]
    healthcheck:
      test: [CMD, quicklook, status, --key, /keys/read/dashboard.key]
      interval: 30s
      timeout: 15s

  peak-list: {<<: *publishing-client, command: [process, peak-list]}
  detect: {<<: *publishing-client, command: [process, detect]}
  classify: {<<: *publishing-client, command: [process, classify]}
  mixture: {<<: *publishing-client, command: [process, mixture]}
  monitor: {<<: *publishing-client, command: [process, monitor]}

  dashboard:
    <<: *service
    depends_on: [hub]
    command: [dashboard, --bind, 0.0.0.0, --port, "5006"]
    environment:
      QUICKLOOK_HUB: "tcp://hub:5555"
      QUICKLOOK_KEY: /keys/read/dashboard.key
      QUICKLOOK_TOKEN:  # taken from your shell; without it, one is made up and logged
    ports: ["5006:5006"]
    volumes: ["read-key:/keys/read:ro", "cache:/cache"]

  # One simulated exposure, in place of an instrument: docker compose run --rm source
  source:
    <<: *publishing-client
    profiles: [demo]
    restart: "no"
    command: [simulate, default]

volumes: {data: {}, cache: {}, hub-keys: {}, publish-key: {}, read-key: {}}
