# A receiver, and one container for each agent. docs/containers.md explains the DXL_* variables.
# The ZeroMQ ports stay on this project's private network, which is why it runs without keys.

x-confined: &confined
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "2"}

x-container: &container
  <<: *confined
  build:
    context: .
    args:
      BASE_IMAGE: &base ${DXL_BASE_IMAGE:-python:3.13-slim}
  # Or `up` would run the image of an earlier checkout. docker-compose 1.29 needs `up --build`.
  pull_policy: build
  user: ${DXL_USER:-1000:1000}

# In this long form, Compose does not take a folder such as `mydata` for a named volume.
x-files: &files
  type: bind
  source: ${DXL_FILES:-.}
  target: /files
  read_only: true

services:
  # This never runs. Compose shows its name if the base image cannot be pulled, which is why the
  # name is the cure. Nothing may depend on it: `down` would look for its container, and fail.
  go-online-once-or-see-deploy-wheels:
    image: *base
    network_mode: none
    deploy:
      replicas: 0

  # Docker makes a missing ./runs as root. This hands it to the checkout's owner, lets the
  # receiver's user add runs to it, and makes those inherit the owner's group.
  prepare:
    <<: *confined
    # So Compose pulls the base image. Otherwise every build asks the registry, and fails offline.
    image: *base
    user: "0:0"
    cap_add: [CHOWN, FOWNER, FSETID]
    network_mode: none
    environment:
      DXL_USER: ${DXL_USER:-1000:1000}
    volumes:
      - .:/project:ro
      - ./runs:/runs
    command:
      - sh
      - -ec
      - |
        [ "$$(stat -c %u /runs)" != 0 ] || chown --reference=/project /runs || true
        [ "$$(stat -c %u /runs)" = "$${DXL_USER%:*}" ] || chmod 3777 /runs || true

  receiver:
    <<: *container
    depends_on:
      prepare:
        condition: service_completed_successfully
      # So that `down` stops the receiver first, while its agents are still there.
      agent:
        condition: service_started
    environment:
      DXL_SCENARIO: ${DXL_SCENARIO:-}
      DXL_SET: ${DXL_SET:-}
      DXL_RUN: ${DXL_RUN:-}
      DXL_SWEEP: ${DXL_SWEEP:-}
      DXL_AGENTS: ${DXL_AGENTS:-8}
      DXL_LEARNER: ${DXL_LEARNER:-}
      DXL_DASHBOARD_TOKEN: ${DXL_DASHBOARD_TOKEN:-}
      DXL_DASHBOARD_PORT: ${DXL_DASHBOARD_PORT:-7552}
    volumes:
      - *files
      - ./runs:/runs
    command: [python, /opt/dxl/container.py, receiver]
    ports:
      - 127.0.0.1:${DXL_DASHBOARD_PORT:-7552}:${DXL_DASHBOARD_PORT:-7552}
    healthcheck:
      test: [CMD, dxl, fault, list]
      interval: 10s
      timeout: 15s
      retries: 3
      start_period: 20s
    stop_grace_period: 30s

  agent:
    <<: *container
    environment:
      DXL_SCENARIO: ${DXL_SCENARIO:-}
      DXL_SET: ${DXL_SET:-}
      DXL_SWEEP: ${DXL_SWEEP:-}
      DXL_LEARNER: ${DXL_LEARNER:-}
    volumes:
      - *files
    command: [python, /opt/dxl/container.py, agent]
    deploy:
      replicas: ${DXL_AGENTS:-8}
    restart: on-failure
