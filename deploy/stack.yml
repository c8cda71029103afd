# The testbed on a Docker Swarm, with its keys as secrets. See docs/containers.md.
# DXL_IMAGE names the image. There are DXL_REPLICAS containers with DXL_COUNT agents in each, since
# an overlay network has only about 250 addresses. DXL_KEYS and DXL_SCENARIO are paths, absolute or
# from this folder. A swarm cannot change a config or a secret, so stack.sh names them by content.
version: "3.8"

x-container: &container
  image: ${DXL_IMAGE:-dxl-testbed}
  init: true
  networks: [air]

services:
  receiver:
    <<: *container
    command: >-
      dxl receiver /scenario.toml --bind 0.0.0.0:7550 --keys /run/secrets --keep-agents
    configs:
      - {source: scenario, target: /scenario.toml}
    secrets:
      - {source: receiver-secret, target: receiver.key_secret, uid: "1000", mode: 0400}
      - {source: agent-public, target: agent.key}
      - {source: operator-public, target: operator.key}
    volumes:
      - runs:/runs
    healthcheck:
      test: [CMD, dxl, fault, list, --keys, /run/secrets]
      interval: 10s
      timeout: 10s
      start_period: 20s
    stop_grace_period: 30s
    deploy:
      # A virtual IP would forget idle connections; agents resolve the name at each attempt.
      endpoint_mode: dnsrr
      placement:
        constraints: [node.role == manager]
      restart_policy:
        condition: on-failure
        max_attempts: 10

  agent:
    <<: *container
    # Several agents to a container, since an overlay network has about 250 addresses.
    command: >-
      dxl agent --connect receiver:7550 --count ${DXL_COUNT:-4} --keys /run/secrets
    secrets:
      - {source: receiver-public, target: receiver.key}
      - {source: agent-secret, target: agent.key_secret, uid: "1000", mode: 0400}
    deploy:
      replicas: ${DXL_REPLICAS:-2}
      endpoint_mode: dnsrr
      restart_policy:
        condition: on-failure

networks:
  air:
    driver: overlay

volumes:
  runs:

# A swarm cannot change a config or a secret, so stack.sh names them after their content.
configs:
  scenario:
    name: ${DXL_STACK:-dxl}_scenario${DXL_REVISION:-}
    file: ${DXL_SCENARIO:-compose.toml}

secrets:
  receiver-secret:
    name: ${DXL_STACK:-dxl}_receiver-secret${DXL_REVISION:-}
    file: ${DXL_KEYS:-../keys}/receiver.key_secret
  receiver-public:
    name: ${DXL_STACK:-dxl}_receiver-public${DXL_REVISION:-}
    file: ${DXL_KEYS:-../keys}/receiver.key
  agent-secret:
    name: ${DXL_STACK:-dxl}_agent-secret${DXL_REVISION:-}
    file: ${DXL_KEYS:-../keys}/agent.key_secret
  agent-public:
    name: ${DXL_STACK:-dxl}_agent-public${DXL_REVISION:-}
    file: ${DXL_KEYS:-../keys}/agent.key
  operator-public:
    name: ${DXL_STACK:-dxl}_operator-public${DXL_REVISION:-}
    file: ${DXL_KEYS:-../keys}/operator.key
