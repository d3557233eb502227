#!/bin/bash
# Runs a command beside a single-node Slurm on loopback, and stops the daemons after it:
#
#     apt-get install slurmctld slurmd slurm-client munge
#     tests/slurm/with_slurm.sh pytest tests/slurm/check_jobs.py
#
# It needs root. Its key, configuration and state are in a temporary folder, so /etc is left alone.
set -euo pipefail

[ $# -gt 0 ] || { echo "usage: $0 COMMAND..." >&2; exit 2; }
node=$(hostname -s)
# The daemons listen on the address of the host's name.
address=$(getent ahostsv4 "$(hostname)" | awk 'NR == 1 {print $1}')
[[ $address == 127.* ]] || { echo "$node must resolve to loopback in /etc/hosts." >&2; exit 2; }

folder=$(mktemp -d)
chmod 755 "$folder"
export SLURM_CONF=$folder/slurm.conf
daemons=()

stop() {
    status=$?
    set +e
    if [ ${#daemons[@]} -eq 3 ]; then
        timeout 10 scancel --partition=main
        for _ in $(seq 20); do [ -z "$(timeout 2 squeue --noheader)" ] && break; sleep 0.5; done
    fi
    [ "$status" -eq 0 ] || tail -n 5 "$folder"/*.log >&2
    kill "${daemons[@]}"
    wait
    rm -rf "$folder"
}
trap stop EXIT

cat > "$SLURM_CONF" <<END
ClusterName=loopback
SlurmctldHost=$node($address)
SlurmctldPort=${SLURM_TEST_PORT:-16817}
SlurmdPort=$((${SLURM_TEST_PORT:-16817} + 1))
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$folder/munge.socket
SlurmUser=root
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
# The node claims enough for the shipped batch script, whatever the machine has.
SlurmdParameters=config_overrides
NodeName=$node NodeAddr=$address CPUs=8 RealMemory=32000
PartitionName=main Nodes=ALL Default=YES State=UP
END
mkdir "$folder/state" "$folder/spool"

mungekey --create --keyfile "$folder/munge.key"
munged --foreground --key-file "$folder/munge.key" --socket "$folder/munge.socket" \
    --pid-file "$folder/munged.pid" --seed-file "$folder/munge.seed" &> "$folder/munged.log" &
daemons+=($!)
for _ in $(seq 50); do [ -S "$folder/munge.socket" ] && break; sleep 0.1; done
for daemon in slurmctld slurmd; do
    "$daemon" -D &> "$folder/$daemon.log" &
    daemons+=($!)
done

for _ in $(seq 30); do
    if [ "$(timeout 2 sinfo --noheader --format=%T)" = idle ]; then
        "$@"
        exit
    fi
    sleep 0.5
done
echo "Slurm did not start." >&2
exit 1
