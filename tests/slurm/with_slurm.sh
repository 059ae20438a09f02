#!/bin/bash
# with_slurm.sh COMMAND [ARGUMENTS]: start a one-node SLURM, run the command against it, and stop it.
#
# Needs root, and Debian's slurm-wlm, munge and iproute2. It runs in a network namespace that has only
# loopback, with its own key, sockets and state in a temporary folder, so it never meets another SLURM.
set -euo pipefail

if [ "${1:-}" != --inside ]; then
    [ $# -gt 0 ] || { echo "usage: $0 COMMAND [ARGUMENTS]" >&2; exit 2; }
    [ "$(id -u)" = 0 ] || { echo "$0: needs root, as slurmd does" >&2; exit 2; }
    exec unshare --net "$0" --inside "$@"
fi
shift

ip link set lo up
ip address add 127.0.0.2/8 dev lo  # SLURM resolves no name on a host whose only address is 127.0.0.1

state=$(mktemp -d)
daemons=()
stop() {
    status=$?
    jobs=$(timeout 10 squeue --noheader --format=%i 2>/dev/null || true)
    # shellcheck disable=SC2086
    [ -z "$jobs" ] || { scancel $jobs; sleep 3; } || true
    kill "${daemons[@]}" 2>/dev/null || true
    wait
    [ "$status" = 0 ] || tail --lines=15 "$state"/*.log >&2
    rm -rf "$state"
}

chmod 755 "$state"
mkdir "$state/controller" "$state/spool"
export SLURM_CONF=$state/slurm.conf
trap stop EXIT
cat >"$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$state/munge.socket
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/spool
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
MinJobAge=43200
NodeName=node NodeAddr=127.0.0.1 NodeHostname=$(hostname -s) CPUs=$(env -u OMP_NUM_THREADS nproc) RealMemory=8000
PartitionName=test Nodes=node Default=YES MaxTime=INFINITE State=UP
CONF

# Snakemake clears SLURM_CONF inside a job, before it calls srun.
mkdir "$state/bin"
printf '#!/bin/sh\nSLURM_CONF="%s" exec "%s" "$@"\n' "$SLURM_CONF" "$(command -v srun)" >"$state/bin/srun"
chmod +x "$state/bin/srun"
PATH=$state/bin:$PATH

mungekey --create --keyfile="$state/munge.key"
munged --foreground --key-file="$state/munge.key" --socket="$state/munge.socket" \
    --pid-file="$state/munged.pid" --seed-file="$state/munged.seed" >"$state/munged.log" 2>&1 &
daemons+=($!)
for _ in $(seq 50); do [ -S "$state/munge.socket" ] && break; sleep 0.1; done
slurmctld -D >"$state/slurmctld.log" 2>&1 &
daemons+=($!)
slurmd -D -N node >"$state/slurmd.log" 2>&1 &
daemons+=($!)

for _ in $(seq 30); do
    if [ "$(sinfo --noheader --format=%T 2>/dev/null)" = idle ]; then
        "$@"
        exit
    fi
    sleep 1
done
echo "$0: SLURM did not start" >&2
exit 1
