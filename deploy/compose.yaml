services:
  hypnowatch:
    build: { context: .., dockerfile: deploy/Dockerfile }
    command: [serve, --config, /etc/hypnowatch.toml, --data-dir, /data]
    # LSL finds streams by multicast and takes ports as it needs them, which a bridged network hides.
    network_mode: host
    restart: unless-stopped
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    volumes:
      - nights:/data
      - ./hypnowatch.toml:/etc/hypnowatch.toml:ro
      - /etc/localtime:/etc/localtime:ro

volumes:
  nights:
