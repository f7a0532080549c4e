# Kafka, a schema registry, NebulaGraph and a worker that loads the demo. It is for one's own machine: nothing here has
# TLS or a real password.
#
#   docker compose -f docker/compose.yaml up --build --wait    then open http://localhost:8083
#   docker compose -f docker/compose.yaml exec worker nebula-connect verify /demo/mooc.conf
#   docker compose -f docker/compose.yaml down --volumes
name: nebula-connect

x-environment: &environment
  KAFKA_BROKERS: kafka:9092
  CONNECT_KAFKA_SCHEMA_REGISTRY_URL: http://registry:8081
  NEBULA_ADDRESS: graphd:9669
  NEBULA_PASSWORD: nebula
  NEBULA_SPACE: mooc_demo

x-connect: &connect
  build:
    context: ..
    target: demo
    args:
      ACTIONS: ${ACTIONS:-411749}
  environment: *environment
  read_only: true
  cap_drop: [ALL]
  security_opt: ['no-new-privileges:true']

x-retries: &retries
  interval: 5s
  timeout: 20s
  retries: 6
  start_period: 2m

services:
  kafka:
    image: apache/kafka:4.1.0
    environment:
      KAFKA_NODE_ID: '1'
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: '0'
      # Kafka's own topics want three brokers by default.
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: '1'
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: '1'
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: '1'
    volumes: ['kafka:/var/lib/kafka/data']
    healthcheck:
      <<: *retries
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, 'kafka:9092', --list]
      interval: 10s

  # It keeps its schemas in Kafka, so they last as long as the records that need them.
  registry:
    image: confluentinc/cp-schema-registry:7.7.1
    environment:
      SCHEMA_REGISTRY_HOST_NAME: registry
      SCHEMA_REGISTRY_LISTENERS: http://0.0.0.0:8081
      SCHEMA_REGISTRY_KAFKASTORE_BOOTSTRAP_SERVERS: PLAINTEXT://kafka:9092
      SCHEMA_REGISTRY_KAFKASTORE_TOPIC_REPLICATION_FACTOR: '1'
    depends_on:
      kafka: { condition: service_healthy }
    healthcheck:
      <<: *retries
      test: [CMD, bash, -c, ': </dev/tcp/127.0.0.1/8081']

  # The three servers need the same heartbeat. A new schema is usable after two of them.
  metad:
    image: vesoft/nebula-metad:v3.8.0
    command:
      - --local_ip=metad
      - --meta_server_addrs=metad:9559
      - --data_path=/data
      - --default_parts_num=10
      - --heartbeat_interval_secs=2
      - --logtostderr=true
      - --redirect_stdout=false
    volumes: ['metad:/data']
    healthcheck:
      <<: *retries
      test: [CMD, bash, -c, ': </dev/tcp/127.0.0.1/9559']

  # It opens no port until it has been added, so `add-storage` stands in for a health check.
  storaged:
    image: vesoft/nebula-storaged:v3.8.0
    command:
      - --local_ip=storaged
      - --meta_server_addrs=metad:9559
      - --data_path=/data
      - --heartbeat_interval_secs=2
      - --logtostderr=true
      - --redirect_stdout=false
    volumes: ['storaged:/data']
    depends_on:
      metad: { condition: service_healthy }

  graphd:
    image: vesoft/nebula-graphd:v3.8.0
    command:
      - --local_ip=graphd
      - --meta_server_addrs=metad:9559
      - --heartbeat_interval_secs=2
      - --logtostderr=true
      - --redirect_stdout=false
    ports: ['127.0.0.1:9669:9669']
    # It exits if metad is slow to answer at its start.
    restart: on-failure
    depends_on:
      metad: { condition: service_healthy }

  add-storage:
    <<: *connect
    entrypoint: [node, /demo/add-storage.mjs]
    command: [storaged, '9779']
    depends_on:
      graphd: { condition: service_started }
      storaged: { condition: service_started }

  schema:
    <<: *connect
    command: [schema, /demo/mooc.conf, --apply]
    depends_on:
      add-storage: { condition: service_completed_successfully }

  worker:
    <<: *connect
    command: [worker, /demo/mooc.conf]
    environment:
      <<: *environment
      # Replace this with CONNECT_API_PASSWORD before you publish the port beyond 127.0.0.1.
      CONNECT_API_OPEN: 'true'
      CONNECT_ALLOW_ENV: NEBULA_*,CONNECT_KAFKA_SCHEMA_REGISTRY_URL
      CONNECT_ALLOW_PATHS: /demo
    ports: ['127.0.0.1:8083:8083']
    stop_grace_period: 30s
    restart: on-failure
    depends_on:
      kafka: { condition: service_healthy }
      registry: { condition: service_healthy }
      schema: { condition: service_completed_successfully }
    healthcheck:
      <<: *retries
      test: [CMD, node, /app/health.js, /health/ready]

volumes:
  kafka:
  metad:
  storaged:
