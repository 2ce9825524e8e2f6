# From the top of the checkout: docker build -f config/Dockerfile -t waypost .
FROM node:22-bookworm-slim AS build
WORKDIR /build
COPY package.json package-lock.json .npmrc ./
RUN npm ci --omit=dev --ignore-scripts --no-audit --no-fund
COPY build.ts tsconfig.json ./
COPY src src
COPY config/image-root.sh ./
RUN node_modules/@oven/bun-linux-*/bin/bun build.ts && sh image-root.sh dist/waypost /image

FROM scratch
COPY --from=build /image /
ENV PATH=/usr/local/bin
USER 65532:65532
# As in rlb's image, so a file mounted at /srv/rlb.yml is found.
WORKDIR /srv
VOLUME /srv/waypost-data
EXPOSE 7070
# The check sees the container's variables and files, but not its flags: set the port through one of those two.
HEALTHCHECK --interval=15s --timeout=5s --start-period=60s CMD ["waypost", "ping"]
ENTRYPOINT ["waypost"]
