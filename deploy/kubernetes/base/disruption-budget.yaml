apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: ptwola
spec:
  maxUnavailable: 10%
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: ptwola
