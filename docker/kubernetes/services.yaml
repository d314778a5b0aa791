# How members find each other. It must list pods that are not ready, as they wait for each other.
apiVersion: v1
kind: Service
metadata:
  name: causeway-mesh
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: causeway
  ports:
    - { name: redis, port: 6379, targetPort: redis }
---
# For clients. One that stays with a member reads its own writes.
apiVersion: v1
kind: Service
metadata:
  name: causeway
spec:
  sessionAffinity: ClientIP
  selector:
    app.kubernetes.io/name: causeway
  ports:
    - { name: redis, port: 6379, targetPort: redis }
    - { name: http, port: 8080, targetPort: http }
