# One sweep as a KubeRay job. Replace the bucket and the image, which clusters/Dockerfile builds.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: raymotion-sweep
spec:
  entrypoint: raymotion sweep gsps --data humaneva --budget paper --trials 40 --name first
  runtimeEnvYAML: |
    env_vars:
      RAYMOTION_STORAGE: s3://my-bucket/raymotion
      # Tells the sweep how far this cluster can grow.
      RAYMOTION_CLUSTER_FILE: /home/ray/raymotion/clusters/kuberay.yaml
  shutdownAfterJobFinishes: true
  # A retry gets a new cluster, and resumes the sweep from the storage.
  backoffLimit: 3
  rayClusterSpec:
    rayVersion: 2.61.0
    # Ray needs a token, and KubeRay 1.6 or later makes one for the pods.
    authOptions: {mode: token}
    enableInTreeAutoscaling: true
    headGroupSpec:
      rayStartParams: {}
      template:
        spec:
          containers:
            - name: head
              image: &image registry.example.com/raymotion:0.3.0
              envFrom: &credentials
                - secretRef: {name: raymotion-s3}
              resources:
                limits: {cpu: 4, memory: 16Gi}
    workerGroupSpecs:
      - groupName: gpu
        replicas: 0
        minReplicas: 0
        maxReplicas: 8
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: *image
                envFrom: *credentials
                resources:
                  limits: {cpu: 4, memory: 24Gi, nvidia.com/gpu: 1}
