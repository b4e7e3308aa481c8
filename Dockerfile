# Any glibc image with Node 20.19 or later and npm will do.
ARG BASE=node:24-slim

FROM ${BASE} AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
# Native modules come ready built in their packages, so no install script needs to run.
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY . .
RUN npm run build \
 && npm prune --omit=dev --ignore-scripts --no-audit --no-fund \
 && mkdir /out \
 && mv package.json bin assets docs dist node_modules /out

FROM ${BASE}
# The Nostr dialect checks signatures several times faster with this. Its name ends in a version.
RUN if command -v apt-get >/dev/null; then apt-get update -qq \
 && apt-get install -qq -y --no-install-recommends '^libsecp256k1-[0-9]+$' \
 && rm -rf /var/lib/apt/lists/*; fi
COPY --from=build /out /app
RUN ln -s /app/bin/tooldb-node.js /usr/local/bin/tooldb-node \
 && install -d -o 1000 -g 1000 -m 700 /data
# A number, so that an orchestrator can tell that it is not root.
USER 1000:1000
# A container that refused an older repo would only be started again.
ENV NODE_ENV=production TOOLDB_REPO=/data TOOLDB_MIGRATE=true
VOLUME /data
EXPOSE 8080 4001
HEALTHCHECK --interval=30s --timeout=25s --start-period=30s CMD ["tooldb-node", "health"]
# The node handles its signals itself, so it needs no init to be process 1.
ENTRYPOINT ["tooldb-node"]
CMD ["start"]
