# Create the Secret first: see secret.example.yaml and docs/production.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - deployment.yaml
  - service.yaml
  - disruption-budget.yaml
  - nightly.yaml
  - export.yaml
  - charges.yaml
images:
  # Set newName to where you pushed the image.
  - name: pacer
    newName: registry.example.com/pacer
    newTag: 0.1.0
