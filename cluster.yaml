# An autoscaling cluster on AWS, for `ray up cluster.yaml`. See docs/cluster.md.
cluster_name: raysopt
max_workers: 16
upscaling_speed: 4.0
idle_timeout_minutes: 5

provider:
  type: aws
  region: us-west-2
  # `ray down` stops the head rather than deleting it, so its disk keeps the results.
  cache_stopped_nodes: true
  # From outside, Ray's security group admits SSH alone. Add no rule for ports 6379, 8265 or 10001.

auth:
  ssh_user: ubuntu

# One image gives every node the same Ray and the same Python.
docker:
  image: rayproject/ray:2.61.0-py311-cpu
  container_name: ray
  run_options: [--ulimit nofile=65536:65536]
  head_run_options: [--volume /home/ubuntu/raysopt-results:/home/ray/raysopt-results]

initialization_commands:
  - mkdir -p /home/ubuntu/raysopt-results
  - cloud-init status --wait || true  # until then, apt may be in use
  - command -v docker || (sudo apt-get update -qq && sudo apt-get install -y -qq docker.io)
  - sudo usermod -aG docker ubuntu

# With your laptop's versions of numba, numpy and scipy here, a job has nothing left to install.
setup_commands:
  - >-
    pip install ray[default]==2.61.0 numba==0.68.1 numpy==2.4.6 scipy==1.17.1
    cloudpickle==3.1.3 greenlet==3.5.6 jinja2==3.1.6 matplotlib==3.11.2 packaging==26.4
    pandas==3.1.2 pathspec==1.1.1 psutil==7.2.2 pyarrow==27.0.0 pydantic==2.14.4 PyYAML==6.0.5
    charset-normalizer==3.5.3 python-calamine==0.11.0
    requests==2.34.2 rich==15.0.0 threadpoolctl==3.8.0 typer==0.29.5

head_node_type: head
available_node_types:
  head:
    resources: {CPU: 0}  # it runs drivers and keeps results, and simulates nothing
    node_config:
      # Fill in your region's Ubuntu, which this prints. Ray's own choice is Ubuntu 18.04.
      #   aws ssm get-parameter --region us-west-2 --query Parameter.Value --output text --name \
      #     /aws/service/canonical/ubuntu/server/22.04/stable/current/amd64/hvm/ebs-gp2/ami-id
      ImageId: &image ami-FILL-IN
      InstanceType: m6i.xlarge
      BlockDeviceMappings:
        - DeviceName: /dev/sda1
          Ebs: {VolumeSize: 256}
  worker:
    min_workers: 0
    max_workers: 16
    resources: {}
    node_config:
      ImageId: *image
      # One type of instance, since another processor may round a last bit otherwise.
      InstanceType: c6i.8xlarge
      InstanceMarketOptions: {MarketType: spot}
      BlockDeviceMappings:
        - DeviceName: /dev/sda1
          Ebs: {VolumeSize: 150}

head_start_ray_commands:
  - ray stop
  - >-
    ray start --head --port=6379 --num-cpus=0 --dashboard-host=127.0.0.1 --disable-usage-stats
    --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - ray stop
  # Where jobs share a core, Ray would otherwise start a new process at each change of job.
  - RAY_idle_worker_killing_time_threshold_ms=60000 ray start --address=$RAY_HEAD_IP:6379
