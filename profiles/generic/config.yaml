# ./run --profile profiles/generic
#
# For any scheduler that has commands to submit, query and cancel a job. As it stands it drives SLURM.
# Edit: the submit command, which must print only the job's id; the cancel command; and status.sh, beside this
# file. For PBS, say:  qsub -l select=1:ncpus={threads}:mem={resources.mem_mb}mb,walltime={resources.runtime}:00
executor: cluster-generic
cluster-generic-submit-cmd: >-
  mkdir -p results/logs/cluster &&
  sbatch --parsable --job-name=skyrecal --output=results/logs/cluster/%j.log
  --cpus-per-task={threads} --mem={resources.mem_mb} --time={resources.runtime}
cluster-generic-status-cmd: status.sh
cluster-generic-cancel-cmd: scancel
max-status-checks-per-second: 1
jobs: 50
retries: 2               # each retry asks for more memory and time, and a fit resumes from its checkpoint
latency-wait: 60
local-cores: 1           # for downloads and tiny jobs, on the login node
cores: 8                 # the most that one job, or one group of small jobs, asks for
group-components:
  mocks: 4
  figures: 8
default-resources:
  mem_mb: 1000
  runtime: 10
