apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
labels:
  - pairs:
      app.kubernetes.io/name: ptwola
    includeSelectors: true
resources:
  - deployment.yaml
  - service.yaml
  - ingress.yaml
  - disruption-budget.yaml
  - autoscaler.yaml
configMapGenerator:
  - name: ptwola
    literals:
      - PTWOLA_DRAIN_S=300
images:
  - name: ptwola
    newName: registry.example.com/ptwola
    newTag: 0.1.0
