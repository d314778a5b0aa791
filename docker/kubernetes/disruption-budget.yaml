# Keeps a majority up while nodes are drained.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: causeway
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: causeway
