# Stateless sigsieve replicas behind a Service. Build the image from packaging/Containerfile.
apiVersion: v1
kind: ConfigMap
metadata:
  name: sigsieve
data:
  sigsieve.toml: |
    signatures = ["builtin:"]
    tcp = "0.0.0.0:3310"
    http = "0.0.0.0:8080"
    log_format = "json"
    cache_dir = "/var/cache/sigsieve"

    [clients]
    # Time for the Service to stop sending new clients here.
    drain_delay = "10s"
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: sigsieve
spec:
  replicas: 2
  strategy:
    rollingUpdate: { maxUnavailable: 0 }
  selector:
    matchLabels: { app: sigsieve }
  template:
    metadata:
      labels: { app: sigsieve }
    spec:
      automountServiceAccountToken: false
      # Longer than clients.drain_delay and clients.drain_timeout together.
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 65534
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: sigsieve
          image: registry.example/sigsieve:0.1.0
          args: [daemon]
          ports:
            - { name: clamd, containerPort: 3310 }
            - { name: http, containerPort: 8080 }
          startupProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 2
            failureThreshold: 150
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 2
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/sigsieve }
            - { name: cache, mountPath: /var/cache/sigsieve }
            - { name: spool, mountPath: /tmp }
      volumes:
        - { name: config, configMap: { name: sigsieve } }
        - { name: cache, emptyDir: {} }
        - { name: spool, emptyDir: {} }
---
apiVersion: v1
kind: Service
metadata:
  name: sigsieve
spec:
  selector: { app: sigsieve }
  ports:
    - { name: clamd, port: 3310 }
    - { name: http, port: 8080 }
