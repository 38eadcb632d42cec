# Starts daskjob.yaml every night. If the last run is still going, it is ended and resumed.
#   kubectl create configmap tvpipe-daskjob --from-file=deploy/kubernetes/daskjob.yaml
#   kubectl apply -f deploy/kubernetes/cronjob.yaml
apiVersion: v1
kind: ServiceAccount
metadata:
  name: tvpipe-nightly
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: tvpipe-nightly
rules:
  - apiGroups: [kubernetes.dask.org]
    resources: [daskjobs]
    verbs: [create, delete, get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: tvpipe-nightly
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: tvpipe-nightly}
subjects:
  - {kind: ServiceAccount, name: tvpipe-nightly}
---
apiVersion: batch/v1
kind: CronJob
metadata:
  name: tvpipe-nightly
spec:
  schedule: "0 2 * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      template:
        spec:
          serviceAccountName: tvpipe-nightly
          restartPolicy: OnFailure
          containers:
            - name: submit
              image: registry.example.org/kubectl:1.33 # Any image whose entry point is kubectl.
              args: [replace, --force, --cascade=foreground, -f, /job/daskjob.yaml]
              volumeMounts:
                - {name: job, mountPath: /job}
          volumes:
            - name: job
              configMap: {name: tvpipe-daskjob}
