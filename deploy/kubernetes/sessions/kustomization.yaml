# Also scales on live sessions. Needs an adapter that offers the metric through the custom metrics API.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../base
patches:
  - target:
      kind: HorizontalPodAutoscaler
    patch: |
      - op: add
        path: /spec/metrics/-
        value:
          type: Pods
          pods:
            metric:
              name: ptwola_sessions_active
            target:
              type: AverageValue
              averageValue: "42"
