# Needs a Secret named causeway with the keys password and mesh-secret; see docs/deployment.md.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: causeway
spec:
  serviceName: causeway-mesh
  replicas: 3
  # The first members found the group together, so none can wait for another to be ready.
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: causeway
  template:
    metadata:
      labels:
        app.kubernetes.io/name: causeway
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "8080"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: causeway
      containers:
        - name: causeway
          # Built from docker/Dockerfile. Put your registry's name for it here.
          image: causeway:0.1.0
          env:
            - name: CAUSEWAY_NAME
              valueFrom:
                fieldRef: { fieldPath: metadata.name }
            - { name: CAUSEWAY_ADVERTISE, value: "$(CAUSEWAY_NAME).causeway-mesh:6379" }
            - { name: CAUSEWAY_PEER, value: "causeway-mesh:6379" }
            # The number of replicas at the first start. Later ones join the group that they find.
            - { name: CAUSEWAY_MESH_EXPECT, value: "3" }
            - { name: CAUSEWAY_HTTP_PORT, value: "8080" }
            - { name: CAUSEWAY_LOG_FORMAT, value: json }
            # Half the memory limit below. The rest is for what is kept while a member is absent.
            - { name: CAUSEWAY_MAXMEMORY, value: 1gb }
            - name: CAUSEWAY_REQUIREPASS
              valueFrom:
                secretKeyRef: { name: causeway, key: password }
            - name: CAUSEWAY_MESH_SECRET
              valueFrom:
                secretKeyRef: { name: causeway, key: mesh-secret }
            - name: CAUSEWAY_MESH_SECRET_PREVIOUS
              valueFrom:
                secretKeyRef: { name: causeway, key: mesh-secret-previous, optional: true }
          ports:
            - { name: redis, containerPort: 6379 }
            - { name: http, containerPort: 8080 }
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 10
            timeoutSeconds: 5
          # A pod that restarts gets no clients until it has the writes that it missed, and a
          # rolling update waits for that too. One that is cut off from the others stays ready.
          readinessProbe:
            httpGet: { path: /caught-up, port: http }
            periodSeconds: 2
            timeoutSeconds: 2
          resources:
            requests: { cpu: 500m, memory: 2Gi }
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: data, mountPath: /data }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 10Gi }
