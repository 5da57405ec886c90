#!/usr/bin/env bash
# Usage: tests/egs/with_slurm.sh COMMAND...
# Run a command beside a private one-node Slurm on loopback, and stop the daemons afterwards. It needs root and
# Debian's slurm-wlm and munge, and uses no system configuration, key or socket. Status 77 means that it cannot run here.
set -euo pipefail
export PATH=$PATH:/usr/sbin
skip() {
  echo "$*" >&2
  exit 77
}
for program in munged slurmctld slurmd sbatch; do
  command -v $program >/dev/null || skip "$program is absent; install slurm-wlm and munge"
done
[ "$(id -u)" -eq 0 ] || skip "slurmd needs root"
# The daemons listen on the address of the host's name.
host=$(hostname -s)
address=$(getent ahostsv4 "$(hostname)" | awk 'NR == 1 { print $1 }')
[[ $address = 127.* ]] || skip "$host is '$address', which is not loopback"

state=$(mktemp -d /tmp/slurm.XXXXXX) daemons=()
stop() {
  if [ ${#daemons[@]} -gt 0 ]; then
    timeout 10 scancel --user=root 2>/dev/null || true
    kill "${daemons[@]}" 2>/dev/null || true
    wait
  fi
  rm -rf "$state"
}
trap stop EXIT
chmod 755 "$state"
mkdir "$state"/{controller,node}
(umask 077 && head -c 128 /dev/urandom >"$state/key")
read -r controller_port node_port < <(python3 -c '
import socket
sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(s.getsockname()[1] for s in sockets))')

export SLURM_CONF=$state/slurm.conf
cat >"$SLURM_CONF" <<END
ClusterName=test
SlurmctldHost=$host($address)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$state/munge
SlurmUser=root
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/controller.pid
SlurmdPidFile=$state/node.pid
ProctrackType=proctrack/pgid
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
NodeName=$host NodeAddr=$address CPUs=2
PartitionName=all Nodes=ALL Default=YES State=UP
END

await() {
  for _ in $(seq 120); do
    if "$@"; then return; fi
    sleep 0.5
  done
  tail -n 20 "$state"/*.log >&2
  echo "Slurm did not start" >&2
  exit 1
}
node_is_idle() { [ "$(sinfo --noheader --format=%T 2>/dev/null)" = idle ]; }

munged --foreground --socket="$state/munge" --key-file="$state/key" --pid-file="$state/munge.pid" \
  --seed-file="$state/seed" --origin="$address" >"$state/munge.log" 2>&1 &
daemons+=($!)
await test -S "$state/munge"
slurmctld -D >"$state/controller.log" 2>&1 &
daemons+=($!)
slurmd -D >"$state/node.log" 2>&1 &
daemons+=($!)
await node_is_idle
"$@"
