# Two replicas and a Redis, on a bucket of yours. Set the image and the bucket below, then:
#   kubectl create namespace lake-cache
#   kubectl -n lake-cache create secret generic lake-cache \
#     --from-literal=LAKE_CACHE_SERVER_ADMIN_TOKEN=$(openssl rand -hex 32) \
#     --from-literal=LAKE_CACHE_SERVER_METRICS_TOKEN=$(openssl rand -hex 32) \
#     --from-literal=REDIS_PASSWORD=$(openssl rand -hex 32) \
#     --from-literal=AWS_ACCESS_KEY_ID=... --from-literal=AWS_SECRET_ACCESS_KEY=...
#   kubectl apply -k deploy/kubernetes
# With a role bound to the service account, leave out the two AWS keys.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: lake-cache

resources:
  - server.yaml
  - redis.yaml
  # With the Prometheus Operator:
  # - service-monitor.yaml

images:
  - name: lake-cache-server
    newName: registry.example.org/lake-cache-server
    newTag: 0.3.0

configMapGenerator:
  - name: lake-cache
    literals:
      - LAKE_CACHE_SERVER_S3_BUCKET=YOUR_BUCKET
      - LAKE_CACHE_SERVER_S3_REGION=us-east-1
      - LAKE_CACHE_SERVER_DISK_CACHE_SIZE=10GiB
      # The Redis in redis.yaml can index about 12GiB, in all caches together: beyond that, raise its maxmemory too.
      - LAKE_CACHE_SERVER_MAX_SIZE=4GiB
      - LAKE_CACHE_SERVER_UNTRUSTED_MAX_SIZE=1GiB
      # - LAKE_CACHE_SERVER_S3_ENDPOINT=https://s3.example.org
      # - LAKE_CACHE_SERVER_PUBLIC_URL=https://cache.example.org
      # - LAKE_CACHE_SERVER_TRUSTED_PROXIES=10.0.0.0/8
