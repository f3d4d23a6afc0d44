apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - sender.yaml
  - workers.yaml
# Name the image that you built from deploy/Dockerfile and pushed.
images:
  - name: conduit-sp
    newName: registry.example.com/conduit-sp
    newTag: latest
