# The last stage is the image to deploy. `--target demo` adds the data that docker/compose.yaml loads.
ARG BASE=node:24-bookworm-slim

FROM ${BASE} AS packages
WORKDIR /app
COPY .npmrc package.json package-lock.json ./
RUN npm ci --omit=dev --ignore-scripts --no-audit --no-fund

FROM ${BASE} AS build
WORKDIR /app
COPY .npmrc package.json package-lock.json ./
COPY stubs stubs
RUN npm ci --ignore-scripts --no-audit --no-fund && cd stubs && npm ci --ignore-scripts --no-audit --no-fund
COPY tsconfig.json ./
COPY scripts scripts
COPY connectors connectors
COPY src src
RUN node scripts/build.js && chmod 755 dist/nebula-connect.js

FROM build AS demo-build
COPY test test
COPY docker/demo docker/demo
ARG ACTIONS=411749
RUN node docker/demo/generate.ts /demo "${ACTIONS}" \
  && npx esbuild docker/demo/add-storage.ts --bundle --platform=node --format=esm --outfile=/demo/add-storage.mjs

FROM ${BASE} AS runtime
COPY --from=packages /app/node_modules /app/node_modules
COPY --from=build /app/dist /app/dist
COPY --chmod=644 package.json LICENSE docker/health.js /app/
# Any user may write to /spill, since a platform may choose its own.
RUN ln -s /app/dist/nebula-connect.js /usr/local/bin/nebula-connect && mkdir -m 1777 /spill
# Every command spills to the temporary folder unless it is told of another.
# A worker refuses to start on this address until it is given credentials.
ENV TMPDIR=/spill CONNECT_API_LISTEN=0.0.0.0:8083
VOLUME /spill
# A number, or Kubernetes cannot tell that it is not root.
USER 1000:1000
EXPOSE 8083
HEALTHCHECK --interval=30s --timeout=10s --start-period=30s CMD ["node", "/app/health.js"]
ENTRYPOINT ["node", "/app/dist/nebula-connect.js"]
CMD ["worker"]

FROM runtime AS demo
COPY --from=demo-build /demo /demo

FROM runtime
