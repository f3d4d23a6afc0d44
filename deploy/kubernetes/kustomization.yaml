apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - sender.yaml
  - workers.yaml
# Each map's name ends in a hash of its file, so an edit to a pipeline rolls its pods.
configMapGenerator:
  - name: sp-sender
    files: [pipeline.yaml=pipelines/sender.yaml]
  - name: sp-workers
    files: [pipeline.yaml=pipelines/worker.yaml]
# Name the image that you built from deploy/Dockerfile and pushed.
images:
  - name: conduit-sp
    newName: registry.example.com/conduit-sp
    newTag: latest
