# Waypost reads waypost.yml from its working directory, or the file that --conf names.
# Every flag is also a key here (--check-ttl is check_ttl). `waypost check` validates this file.

port: 7070
refresh: 30s # between pings of a healthy mirror
timeout: 5s # for a ping, and for finding a mirror that has the file

# Believe X-Forwarded-For from these proxies only.
trusted_proxies: [loopback, 10.0.0.0/8]

# Gets one POST for each redirect.
# stats: https://stats.example.org/api/insert

# The 404 page for an unknown service, or when no mirror can serve.
no_node_message: <h1>Nothing is on air</h1>

services:
  # /podcast/shows/ep1.mp3 goes to <server>/shows/ep1.mp3.
  podcast:
    # With a failback, a mirror is asked whether it has the file. When none has, the client goes here.
    failback: https://archive.example.org/media
    ping: /latest.mp3
    nodes:
      - server: https://one.example.org/media
        weight: 3 # three times the share of the next
      - server: https://two.example.org/media
      - server: https://three.example.org/podcast
        ping: /health # instead of the service's
        weight: 0 # pinged, but gets no traffic

  # A service with no options of its own is a list, and a node can be one line.
  releases:
    - https://eu.example.org/releases;weight=2
    - https://us.example.org/releases

  # /live, with no path, goes to the server URL itself.
  live:
    - server: https://radio.example.org/stream
      method: GET # for a server that refuses HEAD; the stream is not downloaded
