FROM node:22-slim AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts --no-audit
COPY tsconfig.json LICENSE ./
COPY scripts scripts
COPY deploy/ci deploy/ci
COPY client client
COPY protocol protocol
COPY server server
RUN node scripts/build.js && node scripts/standalone.js
RUN npm prune --omit=dev --ignore-scripts --no-audit
RUN find dist node_modules -type f \( -name '*.d.ts' -o -name '*.map' \) -delete

FROM node:22-slim
ENV NODE_ENV=production \
    LAKE_CACHE_SERVER_HOST=0.0.0.0 \
    LAKE_CACHE_SERVER_DATA_DIR=/data
WORKDIR /app
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY package.json LICENSE deploy/docker/health-check.js ./
RUN install -d -o node -g node /data && ln -s /app/dist/server/cli/main.js /usr/local/bin/lake-cache-server
# The base image's `node` user, by number so that Kubernetes can tell that it is not root.
USER 1000:1000
VOLUME /data
EXPOSE 8377
HEALTHCHECK --interval=30s --timeout=10s --start-period=30s CMD ["node", "health-check.js"]
ENTRYPOINT ["lake-cache-server"]
CMD ["serve"]
