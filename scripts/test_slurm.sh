#!/usr/bin/env bash
# Submit a small study to a real single-node Slurm, and compare its tables with a local run's.
#
# Needs root on Debian or Ubuntu. Slurm lives in private namespaces: its only network is loopback,
# its config is never written to the machine's /etc, and its daemons end when this script does.
# Packages that the script had to install are removed again.
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

refuse() {
    echo "test_slurm: $1" >&2
    exit 2
}

require_a_machine_without_slurm() {
    [[ -z ${SLURM_CONF:-}${SLURM_CONF_SERVER:-} ]] ||
        refuse "the environment names a Slurm config. Use a machine that has none."
    for file in /etc/slurm{,-llnl}/slurm.conf /usr/local/etc/slurm.conf /run/slurm/conf; do
        [[ ! -e $file ]] || refuse "$file exists. Use a machine that has no Slurm config."
    done
    ! grep -qsxE 'slurm(ctl)?d' /proc/[0-9]*/comm || refuse "Slurm is already running here."
    [[ $EUID == 0 ]] && command -v apt-get >/dev/null || refuse "this needs root and apt-get."
}

installed_packages() {
    dpkg-query -W -f '${db:Status-Abbrev} ${binary:Package}\n' | awk '$1 == "ii" {print $2}' | sort
}

install() {
    local packages=(slurmctld slurmd slurm-client munge iproute2 r-cran-lme4)
    installed_packages >"$work/before"
    apt-get update -qq
    apt-get install -qq -y --no-install-recommends --no-upgrade "${packages[@]}" >/dev/null
    installed_packages | comm -13 "$work/before" - >"$work/added"

    # An environment of its own: with the plugin installed and no Slurm, Snakemake stalls.
    local uv
    uv=$(PATH="$root/.venv/bin:$PATH" command -v uv) || refuse "uv is missing. Run make setup."
    "$uv" venv -q "$work/venv" --python '>=3.11'
    "$uv" pip install -q --python "$work/venv" -c "$root/envs/requirements.txt" "$root[slurm]"
}

clean_up() {
    [[ ! -s $work/added ]] || xargs apt-get purge -qq -y <"$work/added" >/dev/null
    rm -rf "$work"
}

start_slurm() {
    hostname localhost
    ip link set lo up
    ip address add 127.0.0.2/8 dev lo # With one address only, glibc resolves no names.
    # The job-step plugin drops SLURM_CONF, so the config has to be at its default place.
    mkdir "$work"/{state,spool}
    mount -t tmpfs slurm /etc/slurm
    cat >/etc/slurm/slurm.conf <<CONF
ClusterName=normfield
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$work/munge.socket
SlurmUser=root
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
SlurmctldLogFile=$work/slurmctld.log
SlurmdLogFile=$work/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
MailProg=/bin/true
MinJobAge=3600
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=16000
PartitionName=main Nodes=localhost Default=YES MaxTime=INFINITE State=UP
CONF
    mungekey --create --keyfile "$work/munge.key"
    munged --force --key-file "$work/munge.key" --socket "$work/munge.socket" \
        --pid-file "$work/munge.pid" --log-file "$work/munge.log" --seed-file "$work/munge.seed"
    slurmctld
    slurmd
    within 60 node_is_idle || {
        tail "$work"/slurm*.log >&2
        return 1
    }
}

within() {
    local deadline=$((SECONDS + $1))
    until "${@:2}"; do
        ((SECONDS < deadline)) || return 1
        sleep 0.5
    done
}

node_is_idle() { [[ $(sinfo -h -o %t 2>/dev/null) == idle ]]; }
first_job_runs() { [[ $(squeue -h -j 1 -o %T 2>/dev/null) == RUNNING ]]; }

compare_runs() {
    local normfield=$work/venv/bin/normfield tiny=$root/tests/workflow/tiny
    local study=(--configfile "$tiny/../own.yaml" "$tiny/published.yaml")
    "$normfield" init "$work/study" 2>/dev/null
    cd "$work/study"
    cp "$root/tests/fixtures/format-1/extended.nc" pilot.nc
    "$normfield" run --cores 2 --quiet rules progress "${study[@]}" --config outdir=local

    # End the first job as a failing node would, to see it come back with more memory.
    (within 120 first_job_runs && scancel --full --signal KILL 1) &
    timeout 900 "$normfield" run --profile profiles/slurm "${study[@]}" --config outdir=cluster \
        --slurm-status-command squeue --slurm-no-account --latency-wait 5 \
        --slurm-init-seconds-before-status-checks 5 --seconds-between-status-checks 2
    wait $!

    echo "Jobs, as Slurm ran them:"
    squeue --states all --sort i -o '%.4i %.10T %.3C %.7m %.9l %.6M  %k'
    local first
    first=$(squeue -h --states all -j 1 -o %m)
    squeue -h --states COMPLETED -o %m | grep -x "$((2 * ${first%M}))M" >/dev/null || {
        echo "test_slurm: no job was tried again with twice the memory of job 1." >&2
        return 1
    }

    local tables
    mapfile -t tables < <(cd local && find . -name '*.csv')
    for table in "${tables[@]}"; do diff "local/$table" "cluster/$table"; done
    [[ -s cluster/published/summary.csv ]]
    for method in mine lme4; do grep -q ",$method,map_mse,[^,]*,[^,]*,2,0" cluster/normative/summary.csv; done
    echo "All ${#tables[@]} tables from Slurm equal the local run's."
}

if [[ ${1:-} == --inside && $$ == 1 ]]; then
    work=$2
    start_slurm
    compare_runs
    exit # As process 1 of its namespace, which ends the daemons.
fi

require_a_machine_without_slurm
export DEBIAN_FRONTEND=noninteractive
unset PYTHONDONTWRITEBYTECODE PYTHONPATH # uv compiles no bytecode, so the first job must.
work=$(mktemp -d)
trap clean_up EXIT
install
unshare --net --uts --mount --pid --mount-proc --fork --kill-child \
    bash "${BASH_SOURCE[0]}" --inside "$work"
