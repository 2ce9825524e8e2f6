# A file for rlb, which Waypost reads unchanged. Any key of waypost.yml may be added.

services:
  # /api/v1/jump/podcast?url=/ep1.mp3 goes to <server>/ep1.mp3.
  podcast:
    - server: https://one.example.org/media
      ping: /latest.mp3 # up while server + ping answers below 400
      method: HEAD # or GET
      weight: 3
    - server: https://two.example.org/media
      ping: /latest.mp3
      weight: 1

# The 404 page for an unknown service, or when no node can serve.
no_node:
  message: <h1>Nothing is on air</h1>

# Where a client goes when no node has the file.
failback: https://archive.example.org/media
