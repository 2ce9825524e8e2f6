# Put your mirrors in rlb.yml, beside this file, then: docker compose -f config/compose.yml up -d
services:
  waypost:
    build:
      context: ..
      dockerfile: config/Dockerfile
    image: waypost
    restart: unless-stopped
    ports:
      - "${PORT:-7070}:${PORT:-7070}"
    # rlb's variables, taken from the shell or a .env file. Any WAYPOST_ variable may be added.
    environment:
      CONF: /srv/rlb.yml
      PORT: ${PORT:-7070}
      REFRESH: ${REFRESH:-30s}
      TIMEOUT: ${TIMEOUT:-5s}
      STATS: ${STATS:-}
      DEBUG: ${DEBUG:-false}
      WAYPOST_DATA: /srv/waypost-data
      # For commands such as `waypost reload`. It listens on the container's own loopback address.
      WAYPOST_API_PORT: ${WAYPOST_API_PORT:-7071}
    volumes:
      - ./rlb.yml:/srv/rlb.yml:ro
      - data:/srv/waypost-data
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    # Waypost gives open requests 20 s.
    stop_grace_period: 30s

volumes:
  data:
