apiVersion: v1
kind: Service
metadata:
  name: ptwola
spec:
  ports:
    - name: http
      port: 80
      targetPort: http
