# Build the image first, with packaging/build-image.sh.
services:
  trapline:
    image: localhost/trapline
    container_name: trapline
    restart: unless-stopped
    # Behind a container network's NAT, every client would seem to be the gateway.
    network_mode: host
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: [no-new-privileges]
    volumes:
      - ./trapline.toml:/etc/trapline/trapline.toml:ro
      - state:/var/lib/trapline

volumes:
  state:
