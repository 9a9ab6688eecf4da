# Untested: this file has never been run. docs/deployment.md has the steps.
name: pacewire

x-pacewire: &pacewire
  build:
    context: ../..
    dockerfile: deploy/server/Dockerfile
  init: true
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  tmpfs: ["/tmp:mode=1777"]
  volumes: ["study:/data", "backups:/backups"]
  environment:
    PGPASSWORD: ${DATABASE_PASSWORD:?Put DATABASE_PASSWORD in a file named .env}
  depends_on:
    database: { condition: service_healthy }
  logging:
    driver: local

services:
  database:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: pacewire
      POSTGRES_PASSWORD: ${DATABASE_PASSWORD:?Put DATABASE_PASSWORD in a file named .env}
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "pacewire"]
      interval: 5s
      retries: 30

  broker:
    <<: *pacewire
    command: ["broker", "study", "--listen", "0.0.0.0"]
    ports: ["8883:8883"]
    ulimits: { nofile: 524288 }

  server:
    <<: *pacewire
    command: ["serve", "study"]
    ports: ["443:8000"]

  worker:
    <<: *pacewire
    command: ["serve", "study", "--no-web"]
    deploy: { replicas: 1 }

volumes:
  study:
  backups:
  database:
