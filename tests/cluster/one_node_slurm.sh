#!/usr/bin/env bash
# Usage: one_node_slurm.sh COMMAND...
# Starts a one-node SLURM cluster on loopback, runs the command, and stops the cluster.
# Needs root and Debian's slurm-wlm and munge. Exits with 3 if the machine has its own SLURM.
set -euo pipefail

# The default location, because Snakemake's plugin drops SLURM_CONF inside jobs.
config=/etc/slurm/slurm.conf
for existing in "$config" /etc/slurm-llnl/slurm.conf /run/slurm/conf/slurm.conf "${SLURM_CONF:-}"; do
    if [[ -e "$existing" ]]; then
        echo "$existing exists: this machine has a SLURM config, and is left alone." >&2
        exit 3
    fi
done
if [[ -n "${SLURM_CONF_SERVER:-}" ]] || pgrep -x 'slurm(ctl)?d' > /dev/null; then
    echo "This machine already runs SLURM, and is left alone." >&2
    exit 3
fi

state=$(mktemp -d /tmp/one-node-slurm.XXXXXX)
daemons=()
stop() {
    scancel --user root 2> /dev/null || true
    for _ in {1..20}; do
        [[ -z "$(timeout 2 squeue --noheader 2> /dev/null)" ]] && break
        sleep 0.5
    done
    kill "${daemons[@]}" 2> /dev/null || true
    wait
    rm -rf "$config" "$state"
}
trap stop EXIT
trap 'exit 143' INT TERM

chmod 755 "$state"
mkdir "$state/controller" "$state/node"
mungekey --create --keyfile "$state/munge.key"
munged --foreground --force --socket "$state/munge.socket" --key-file "$state/munge.key" \
    --pid-file "$state/munge.pid" --seed-file "$state/munge.seed" 2> "$state/munge.log" &
daemons+=($!)

host=$(hostname --short)
cat > "$config" << CONFIG
ClusterName=test
SlurmctldHost=$host(127.0.0.1)
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$state/munge.socket
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_min_interval=0
# There is no accounting database, so squeue must remember finished jobs.
MinJobAge=100000
ReturnToService=2
# Room for the profile's largest request, whatever this machine has.
SlurmdParameters=config_overrides
NodeName=$host NodeAddr=127.0.0.1 CPUs=4 RealMemory=64000 TmpDisk=64000 State=UNKNOWN
PartitionName=test Nodes=$host Default=YES MaxTime=INFINITE State=UP
CONFIG

for _ in {1..50}; do [[ -S "$state/munge.socket" ]] && break; sleep 0.1; done
slurmctld -D > "$state/slurmctld.log" 2>&1 &
daemons+=($!)
slurmd -D -N "$host" > "$state/slurmd.log" 2>&1 &
daemons+=($!)

for _ in {1..60}; do
    if [[ "$(timeout 2 sinfo --noheader --format %t 2> /dev/null)" == idle ]]; then
        "$@"
        exit
    fi
    sleep 0.5
done
echo "The cluster did not come up:" >&2
tail -n 20 "$state"/*.log >&2
exit 1
