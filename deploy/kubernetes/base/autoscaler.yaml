apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: ptwola
spec:
  scaleTargetRef:
    apiVersion: apps/v1
    kind: Deployment
    name: ptwola
  minReplicas: 2
  maxReplicas: 400
  metrics:
    - type: Resource
      resource:
        name: cpu
        target:
          type: Utilization
          averageUtilization: 60
  behavior:
    # Slowly, since each pod removed makes its longer calls reconnect.
    scaleDown:
      stabilizationWindowSeconds: 600
      policies:
        - { type: Percent, value: 10, periodSeconds: 300 }
