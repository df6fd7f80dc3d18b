#!/usr/bin/env bash
# Usage: one_node_condor.sh COMMAND...
# Starts a one-node HTCondor pool, runs the command as a user who may submit to it, and leaves
# nothing behind. The pool has its own processes and network, so it meets no other.
# Needs root on Debian, with iproute2.
#   HTCONDOR_FOLDER      keeps the download of fetch_condor.sh for the next time
#   HIDDEN_FROM_WORKERS  a folder that jobs must not see, as on a pool without a shared file system
set -euo pipefail

if [[ -z "${ONE_NODE_CONDOR:-}" ]]; then
    state=$(mktemp -d /tmp/one-node-condor.XXXXXX)
    trap 'rm -rf "$state"' EXIT
    programs=${HTCONDOR_FOLDER:-$state/programs}
    "$(dirname "$0")/fetch_condor.sh" "$programs"
    # When the first process in there ends, the kernel ends all the others.
    ONE_NODE_CONDOR=$state PATH=$(realpath "$programs")/bin:$PATH \
        unshare --mount --pid --uts --net --mount-proc --kill-child "$0" "$@" <&0 &
    trap 'trap "" INT TERM; kill -KILL $! || true; wait; exit 143' INT TERM
    wait $!
    exit
fi

state=$ONE_NODE_CONDOR
programs=$(dirname "$(command -v condor_startd)")
unset ONE_NODE_CONDOR
ip link set lo up
hostname localhost
# Root may not submit. This user owns root's files, and has none of its powers.
{ echo "analyst:x:4242:4242::$HOME:/bin/bash"; cat /etc/passwd; } > "$state/passwd"
mount --bind "$state/passwd" /etc/passwd
as_analyst=(unshare --map-user 4242 --map-group 4242 env USER=analyst LOGNAME=analyst)

mkdir "$state"/{log,spool,execute,lock}
# A job that starts in the same second as its shadow is never held for its time.
printf '#!/bin/bash\nsleep 1\nexec condor_starter "$@"\n' > "$state/starter"
chmod +x "$state/starter"
export CONDOR_CONFIG=$state/condor_config
cat > "$CONDOR_CONFIG" << CONFIG
LOCAL_DIR = $state
LOG = $state/log
SPOOL = $state/spool
EXECUTE = $state/execute
LOCK = $state/lock
RELEASE_DIR = $programs/../usr
BIN = $programs
SBIN = $programs
LIBEXEC = $programs
CONDOR_HOST = 127.0.0.1
COLLECTOR_HOST = 127.0.0.1:9618
COLLECTOR_USES_SHARED_PORT = false
NETWORK_INTERFACE = 127.0.0.1
NETWORK_HOSTNAME = localhost
ENABLE_IPV6 = false
USE_SHARED_PORT = false
UID_DOMAIN = localhost
TRUST_UID_DOMAIN = true
FILESYSTEM_DOMAIN = submit
# Anyone may claim to be anyone, which is safe only because nobody else is on this network.
SEC_DEFAULT_AUTHENTICATION_METHODS = CLAIMTOBE
SEC_CLIENT_AUTHENTICATION_METHODS = CLAIMTOBE
SEC_READ_AUTHENTICATION_METHODS = CLAIMTOBE
SEC_USE_FAMILY_SESSION = false
ALLOW_READ = *
ALLOW_WRITE = *
ALLOW_DAEMON = *
ALLOW_NEGOTIATOR = *
ALLOW_ADMINISTRATOR = *
# Room for the profile's largest request, whatever this machine has.
NUM_CPUS = 4
MEMORY = 64000
NUM_SLOTS_TYPE_1 = 1
SLOT_TYPE_1 = 100%
SLOT_TYPE_1_PARTITIONABLE = true
BASE_CGROUP =
MOUNT_UNDER_SCRATCH =
RUNBENCHMARKS = false
STARTD_DETECT_GPUS =
HIBERNATION_PLUGIN =
DOCKER =
JAVA =
SINGULARITY =
CREATE_CORE_FILES = false
STARTER = $state/starter
ENABLE_URL_TRANSFERS = false
CLAIM_WORKLIFE = 0
# Seconds, where a real pool takes minutes.
NEGOTIATOR_INTERVAL = 1
NEGOTIATOR_CYCLE_DELAY = 1
NEGOTIATOR_MIN_INTERVAL = 1
SCHEDD_INTERVAL = 1
SCHEDD_MIN_INTERVAL = 1
UPDATE_INTERVAL = 1
POLLING_INTERVAL = 1
PERIODIC_EXPR_INTERVAL = 1
CONFIG

"${as_analyst[@]}" condor_collector -f -p 9618 &> "$state/log/collector.out" &
for daemon in negotiator schedd; do
    "${as_analyst[@]}" "condor_$daemon" -f &> "$state/log/$daemon.out" &
done
(
    worker=("${as_analyst[@]}" condor_startd -f)
    if [[ -n "${HIDDEN_FROM_WORKERS:-}" ]]; then
        export _CONDOR_FILESYSTEM_DOMAIN=worker
        hide='mount -t tmpfs -o ro hidden "$0" && exec "$@"'
        worker=(unshare --mount sh -c "$hide" "$(realpath "$HIDDEN_FROM_WORKERS")" "${worker[@]}")
    fi
    cd /
    exec "${worker[@]}" &> "$state/log/startd.out"
) &

for _ in {1..120}; do
    if [[ -n "$("${as_analyst[@]}" condor_status -af Name 2> /dev/null)" ]] &&
        "${as_analyst[@]}" condor_q &> /dev/null; then
        "${as_analyst[@]}" "$@"
        exit
    fi
    sleep 0.25
done
echo "The pool did not come up:" >&2
tail -n 8 "$state"/log/*{Log*,.out} >&2
exit 1
