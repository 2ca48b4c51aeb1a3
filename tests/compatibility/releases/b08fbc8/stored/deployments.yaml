apiVersion: apps/v1
kind: Deployment
metadata:
  name: least
  namespace: default
  labels: {app.kubernetes.io/name: tie-inference, app.kubernetes.io/managed-by: tie-operator, serving.tie.dev/inference: least}
  annotations: {serving.tie.dev/pod-template: '{"askedFor":"6a586442f5ceb9f9","format":1,"template":{"metadata":{"labels":{"app.kubernetes.io/managed-by":"tie-operator","app.kubernetes.io/name":"tie-inference","serving.tie.dev/inference":"least"}},"spec":{"automountServiceAccountToken":false,"containers":[{"args":["org/model","--host=0.0.0.0","--port=8000","--served-model-name=org/model","--tensor-parallel-size=1","--api-server-count=1","--middleware=tie.engine._drain.Drain","--shutdown-timeout=600"],"command":["python3","-m","tie.engine"],"env":[{"name":"PYTHONPATH","value":"/opt/tie/plugin"},{"name":"TIE_SOCKET","value":"/run/tie/tie.sock"}],"image":"vllm/vllm-openai:v0.32.0","lifecycle":{"preStop":{"exec":{"command":["python3","-m","tie.engine._drain","8000"]}}},"livenessProbe":{"failureThreshold":12,"httpGet":{"path":"/health","port":"http"},"periodSeconds":10,"terminationGracePeriodSeconds":30,"timeoutSeconds":10},"name":"vllm","ports":[{"containerPort":8000,"name":"http"}],"readinessProbe":{"failureThreshold":6,"httpGet":{"path":"/health","port":"http"},"periodSeconds":5,"timeoutSeconds":5},"resources":{"limits":{"nvidia.com/gpu":"1"}},"securityContext":{"allowPrivilegeEscalation":false},"startupProbe":{"failureThreshold":1800,"httpGet":{"path":"/health","port":"http"},"periodSeconds":2,"timeoutSeconds":5},"terminationMessagePolicy":"FallbackToLogsOnError","volumeMounts":[{"mountPath":"/opt/tie/plugin","name":"tie-plugin","readOnly":true},{"mountPath":"/run/tie","name":"tie-socket"},{"mountPath":"/dev/shm","name":"shm"}]}],"enableServiceLinks":false,"initContainers":[{"command":["tie","install-plugin","/opt/tie/plugin"],"image":"tie-scheduler:0.1.0","name":"tie-plugin","resources":{"requests":{"cpu":"1","memory":"1Gi"}},"securityContext":{"allowPrivilegeEscalation":false,"capabilities":{"drop":["ALL"]},"readOnlyRootFilesystem":true,"runAsNonRoot":true,"seccompProfile":{"type":"RuntimeDefault"}},"volumeMounts":[{"mountPath":"/opt/tie/plugin","name":"tie-plugin"}]},{"args":["--socket=/run/tie/tie.sock","--http-host=0.0.0.0","--http-port=9400","--keep-alive","--policy=tie","--alpha=0.9","--beta-slope=0.1","--beta-min=0.1","--beta-max=0.5","--ageing-factor=0.9","--ageing-seconds=30.0","--state-dir=/tmp/state"],"command":["tie","sidecar"],"env":[{"name":"HOME","value":"/tmp"}],"image":"tie-scheduler:0.1.0","name":"tie-sidecar","ports":[{"containerPort":9400,"name":"tie-metrics"}],"resources":{"requests":{"cpu":"1","memory":"1Gi"}},"restartPolicy":"Always","securityContext":{"allowPrivilegeEscalation":false,"capabilities":{"drop":["ALL"]},"readOnlyRootFilesystem":true,"runAsNonRoot":true,"seccompProfile":{"type":"RuntimeDefault"}},"volumeMounts":[{"mountPath":"/run/tie","name":"tie-socket"},{"mountPath":"/tmp","name":"tie-scratch"}]}],"terminationGracePeriodSeconds":600,"tolerations":[{"effect":"NoSchedule","key":"nvidia.com/gpu","operator":"Exists"}],"volumes":[{"emptyDir":{},"name":"tie-plugin"},{"emptyDir":{},"name":"tie-socket"},{"emptyDir":{},"name":"tie-scratch"},{"emptyDir":{"medium":"Memory"},"name":"shm"}]}}}'}
spec:
  replicas: 1
  selector:
    matchLabels: {serving.tie.dev/inference: least}
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  progressDeadlineSeconds: 4200
  revisionHistoryLimit: 2
  template:
    metadata:
      labels: {app.kubernetes.io/name: tie-inference, app.kubernetes.io/managed-by: tie-operator, serving.tie.dev/inference: least}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 600
      initContainers:
      - name: tie-plugin
        command: [tie, install-plugin, /opt/tie/plugin]
        volumeMounts:
        - {name: tie-plugin, mountPath: /opt/tie/plugin}
        image: tie-scheduler:0.1.0
        resources:
          requests: {cpu: '1', memory: 1Gi}
        securityContext:
          allowPrivilegeEscalation: false
          capabilities:
            drop: [ALL]
          readOnlyRootFilesystem: true
          runAsNonRoot: true
          seccompProfile: {type: RuntimeDefault}
      - name: tie-sidecar
        restartPolicy: Always
        command: [tie, sidecar]
        args: [--socket=/run/tie/tie.sock, --http-host=0.0.0.0, --http-port=9400, --keep-alive, --policy=tie,
          --alpha=0.9, --beta-slope=0.1, --beta-min=0.1, --beta-max=0.5, --ageing-factor=0.9, --ageing-seconds=30.0,
          --state-dir=/tmp/state]
        env:
        - {name: HOME, value: /tmp}
        ports:
        - {name: tie-metrics, containerPort: 9400}
        volumeMounts:
        - {name: tie-socket, mountPath: /run/tie}
        - {name: tie-scratch, mountPath: /tmp}
        image: tie-scheduler:0.1.0
        resources:
          requests: {cpu: '1', memory: 1Gi}
        securityContext:
          allowPrivilegeEscalation: false
          capabilities:
            drop: [ALL]
          readOnlyRootFilesystem: true
          runAsNonRoot: true
          seccompProfile: {type: RuntimeDefault}
      containers:
      - name: vllm
        image: vllm/vllm-openai:v0.32.0
        command: [python3, -m, tie.engine]
        args: [org/model, --host=0.0.0.0, --port=8000, --served-model-name=org/model, --tensor-parallel-size=1,
          --api-server-count=1, --middleware=tie.engine._drain.Drain, --shutdown-timeout=600]
        env:
        - {name: PYTHONPATH, value: /opt/tie/plugin}
        - {name: TIE_SOCKET, value: /run/tie/tie.sock}
        ports:
        - {name: http, containerPort: 8000}
        resources:
          limits: {nvidia.com/gpu: '1'}
        volumeMounts:
        - {name: tie-plugin, mountPath: /opt/tie/plugin, readOnly: true}
        - {name: tie-socket, mountPath: /run/tie}
        - {name: shm, mountPath: /dev/shm}
        startupProbe:
          httpGet: {path: /health, port: http}
          periodSeconds: 2
          timeoutSeconds: 5
          failureThreshold: 1800
        readinessProbe:
          httpGet: {path: /health, port: http}
          periodSeconds: 5
          timeoutSeconds: 5
          failureThreshold: 6
        livenessProbe:
          httpGet: {path: /health, port: http}
          periodSeconds: 10
          timeoutSeconds: 10
          failureThreshold: 12
          terminationGracePeriodSeconds: 30
        lifecycle:
          preStop:
            exec:
              command: [python3, -m, tie.engine._drain, '8000']
        securityContext: {allowPrivilegeEscalation: false}
        terminationMessagePolicy: FallbackToLogsOnError
      volumes:
      - name: tie-plugin
        emptyDir: {}
      - name: tie-socket
        emptyDir: {}
      - name: tie-scratch
        emptyDir: {}
      - name: shm
        emptyDir: {medium: Memory}
      tolerations:
      - {key: nvidia.com/gpu, operator: Exists, effect: NoSchedule}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: most
  namespace: default
  labels: {app.kubernetes.io/name: tie-inference, app.kubernetes.io/managed-by: tie-operator, serving.tie.dev/inference: most}
  annotations: {serving.tie.dev/pod-template: '{"askedFor":"e28a534f47427820","format":1,"template":{"metadata":{"annotations":{"note":"kept"},"labels":{"app.kubernetes.io/managed-by":"tie-operator","app.kubernetes.io/name":"tie-inference","serving.tie.dev/inference":"most","team":"search"}},"spec":{"automountServiceAccountToken":false,"containers":[{"args":["org/model","--host=0.0.0.0","--port=8000","--served-model-name=served","--revision=main","--tensor-parallel-size=2","--max-num-seqs=64","--max-model-len=8192","--api-server-count=1","--middleware=tie.engine._drain.Drain","--shutdown-timeout=60","--enforce-eager"],"command":["python3","-m","tie.engine"],"env":[{"name":"PYTHONPATH","value":"/opt/tie/plugin"},{"name":"TIE_SOCKET","value":"/run/tie/tie.sock"},{"name":"HF_HOME","value":"/mnt/cache/models/huggingface"},{"name":"VLLM_CACHE_ROOT","value":"/mnt/cache/models/vllm"},{"name":"HF_TOKEN","valueFrom":{"secretKeyRef":{"key":"hub","name":"keys"}}},{"name":"VLLM_API_KEY","valueFrom":{"secretKeyRef":{"key":"api","name":"keys"}}},{"name":"VLLM_LOGGING_LEVEL","value":"DEBUG"}],"image":"org/vllm:1","lifecycle":{"preStop":{"exec":{"command":["python3","-m","tie.engine._drain","8000"]}}},"livenessProbe":{"failureThreshold":12,"httpGet":{"path":"/health","port":"http"},"periodSeconds":10,"terminationGracePeriodSeconds":30,"timeoutSeconds":10},"name":"vllm","ports":[{"containerPort":8000,"name":"http"}],"readinessProbe":{"failureThreshold":6,"httpGet":{"path":"/health","port":"http"},"periodSeconds":5,"timeoutSeconds":5},"resources":{"limits":{"amd.com/gpu":"2"},"requests":{"cpu":4,"memory":"24Gi"}},"securityContext":{"allowPrivilegeEscalation":false},"startupProbe":{"failureThreshold":300,"httpGet":{"path":"/health","port":"http"},"periodSeconds":2,"timeoutSeconds":5},"terminationMessagePolicy":"FallbackToLogsOnError","volumeMounts":[{"mountPath":"/opt/tie/plugin","name":"tie-plugin","readOnly":true},{"mountPath":"/run/tie","name":"tie-socket"},{"mountPath":"/dev/shm","name":"shm"},{"mountPath":"/mnt/cache","name":"cache"}]}],"enableServiceLinks":false,"initContainers":[{"command":["tie","install-plugin","/opt/tie/plugin"],"image":"org/tie:1","name":"tie-plugin","resources":{"limits":{"memory":"2Gi"}},"securityContext":{"allowPrivilegeEscalation":false,"capabilities":{"drop":["ALL"]},"readOnlyRootFilesystem":true,"runAsNonRoot":true,"seccompProfile":{"type":"RuntimeDefault"}},"volumeMounts":[{"mountPath":"/opt/tie/plugin","name":"tie-plugin"}]},{"args":["--socket=/run/tie/tie.sock","--http-host=0.0.0.0","--http-port=9400","--keep-alive","--policy=sept","--nu=4.0","--alpha=0.8","--beta-slope=0.2","--beta-min=0.2","--beta-max=0.4","--ageing-factor=0.8","--ageing-seconds=20.0","--max-wait-seconds=120.0","--predictor=/mnt/predictor/ours","--batch-size=16","--batch-wait-ms=5.0","--no-online-learning","--state-dir=/tmp/state"],"command":["tie","sidecar"],"env":[{"name":"HOME","value":"/tmp"}],"image":"org/tie:1","name":"tie-sidecar","ports":[{"containerPort":9400,"name":"tie-metrics"}],"resources":{"limits":{"memory":"2Gi"}},"restartPolicy":"Always","securityContext":{"allowPrivilegeEscalation":false,"capabilities":{"drop":["ALL"]},"readOnlyRootFilesystem":true,"runAsNonRoot":true,"seccompProfile":{"type":"RuntimeDefault"}},"volumeMounts":[{"mountPath":"/run/tie","name":"tie-socket"},{"mountPath":"/tmp","name":"tie-scratch"},{"mountPath":"/mnt/predictor","name":"predictor","readOnly":true}]}],"nodeSelector":{"pool":"large"},"terminationGracePeriodSeconds":60,"tolerations":[{"effect":"NoSchedule","key":"amd.com/gpu","operator":"Exists"}],"volumes":[{"emptyDir":{},"name":"tie-plugin"},{"emptyDir":{},"name":"tie-socket"},{"emptyDir":{},"name":"tie-scratch"},{"emptyDir":{"medium":"Memory"},"name":"shm"},{"name":"cache","persistentVolumeClaim":{"claimName":"cache"}},{"name":"predictor","persistentVolumeClaim":{"claimName":"predictors"}}]}}}'}
spec:
  replicas: 2
  selector:
    matchLabels: {serving.tie.dev/inference: most}
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxSurge: 0, maxUnavailable: 1}
  progressDeadlineSeconds: 1200
  revisionHistoryLimit: 2
  template:
    metadata:
      labels: {team: search, app.kubernetes.io/name: tie-inference, app.kubernetes.io/managed-by: tie-operator,
        serving.tie.dev/inference: most}
      annotations: {note: kept}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      initContainers:
      - name: tie-plugin
        command: [tie, install-plugin, /opt/tie/plugin]
        volumeMounts:
        - {name: tie-plugin, mountPath: /opt/tie/plugin}
        image: org/tie:1
        resources:
          limits: {memory: 2Gi}
        securityContext:
          allowPrivilegeEscalation: false
          capabilities:
            drop: [ALL]
          readOnlyRootFilesystem: true
          runAsNonRoot: true
          seccompProfile: {type: RuntimeDefault}
      - name: tie-sidecar
        restartPolicy: Always
        command: [tie, sidecar]
        args: [--socket=/run/tie/tie.sock, --http-host=0.0.0.0, --http-port=9400, --keep-alive, --policy=sept,
          --nu=4.0, --alpha=0.8, --beta-slope=0.2, --beta-min=0.2, --beta-max=0.4, --ageing-factor=0.8,
          --ageing-seconds=20.0, --max-wait-seconds=120.0, --predictor=/mnt/predictor/ours, --batch-size=16,
          --batch-wait-ms=5.0, --no-online-learning, --state-dir=/tmp/state]
        env:
        - {name: HOME, value: /tmp}
        ports:
        - {name: tie-metrics, containerPort: 9400}
        volumeMounts:
        - {name: tie-socket, mountPath: /run/tie}
        - {name: tie-scratch, mountPath: /tmp}
        - {name: predictor, mountPath: /mnt/predictor, readOnly: true}
        image: org/tie:1
        resources:
          limits: {memory: 2Gi}
        securityContext:
          allowPrivilegeEscalation: false
          capabilities:
            drop: [ALL]
          readOnlyRootFilesystem: true
          runAsNonRoot: true
          seccompProfile: {type: RuntimeDefault}
      containers:
      - name: vllm
        image: org/vllm:1
        command: [python3, -m, tie.engine]
        args: [org/model, --host=0.0.0.0, --port=8000, --served-model-name=served, --revision=main, --tensor-parallel-size=2,
          --max-num-seqs=64, --max-model-len=8192, --api-server-count=1, --middleware=tie.engine._drain.Drain,
          --shutdown-timeout=60, --enforce-eager]
        env:
        - {name: PYTHONPATH, value: /opt/tie/plugin}
        - {name: TIE_SOCKET, value: /run/tie/tie.sock}
        - {name: HF_HOME, value: /mnt/cache/models/huggingface}
        - {name: VLLM_CACHE_ROOT, value: /mnt/cache/models/vllm}
        - name: HF_TOKEN
          valueFrom:
            secretKeyRef: {name: keys, key: hub}
        - name: VLLM_API_KEY
          valueFrom:
            secretKeyRef: {name: keys, key: api}
        - {name: VLLM_LOGGING_LEVEL, value: DEBUG}
        ports:
        - {name: http, containerPort: 8000}
        resources:
          requests: {cpu: 4, memory: 24Gi}
          limits: {amd.com/gpu: '2'}
        volumeMounts:
        - {name: tie-plugin, mountPath: /opt/tie/plugin, readOnly: true}
        - {name: tie-socket, mountPath: /run/tie}
        - {name: shm, mountPath: /dev/shm}
        - {name: cache, mountPath: /mnt/cache}
        startupProbe:
          httpGet: {path: /health, port: http}
          periodSeconds: 2
          timeoutSeconds: 5
          failureThreshold: 300
        readinessProbe:
          httpGet: {path: /health, port: http}
          periodSeconds: 5
          timeoutSeconds: 5
          failureThreshold: 6
        livenessProbe:
          httpGet: {path: /health, port: http}
          periodSeconds: 10
          timeoutSeconds: 10
          failureThreshold: 12
          terminationGracePeriodSeconds: 30
        lifecycle:
          preStop:
            exec:
              command: [python3, -m, tie.engine._drain, '8000']
        securityContext: {allowPrivilegeEscalation: false}
        terminationMessagePolicy: FallbackToLogsOnError
      volumes:
      - name: tie-plugin
        emptyDir: {}
      - name: tie-socket
        emptyDir: {}
      - name: tie-scratch
        emptyDir: {}
      - name: shm
        emptyDir: {medium: Memory}
      - name: cache
        persistentVolumeClaim: {claimName: cache}
      - name: predictor
        persistentVolumeClaim: {claimName: predictors}
      nodeSelector: {pool: large}
      tolerations:
      - {key: amd.com/gpu, operator: Exists, effect: NoSchedule}
